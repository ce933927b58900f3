// An answer on the map: the routes, their direction, and the numbered facilities.

import { pickedTrip } from "./answer.js";
import { element } from "./dom.js";
import { L, marker, text } from "./map.js";
import { nameOf } from "./words.js";

const ARROW_GAP_PX = 70;

/** Yield a position and a heading at even steps along the part of a line that is on screen. */
function* stepsAlong(map, line) {
  const visible = map.getPixelBounds();
  const pixels = line.map((position) => map.project(position));
  let ahead = ARROW_GAP_PX / 2;
  for (let index = 1; index < pixels.length; index++) {
    const [from, to] = [pixels[index - 1], pixels[index]];
    const [length, step] = [from.distanceTo(to), to.subtract(from)];
    for (; ahead < length; ahead += ARROW_GAP_PX) {
      const at = from.add(step.multiplyBy(ahead / length));
      if (visible.contains(at)) yield [map.unproject(at), Math.atan2(step.y, step.x)];
    }
    ahead -= length;
  }
}

export function routeLayer(view, { pick }) {
  const { map, place } = view;
  const renderer = L.svg({ padding: 0.5 });
  const [drawn, arrows] = [L.layerGroup().addTo(map), L.layerGroup().addTo(map)];
  const lineOf = ({ route }) =>
    (route?.geometry.coordinates ?? []).map(([lon, lat]) => place({ lat, lon }));
  const stroke = (line, className) =>
    line.length && L.polyline(line, { className, renderer, interactive: false }).addTo(drawn);
  let pickedLine = [];

  function drawArrows() {
    arrows.clearLayers();
    for (const [position, heading] of stepsAlong(map, pickedLine)) {
      const arrow = element("span", { class: "arrow" });
      arrow.style.rotate = `${heading}rad`;
      marker(position, arrow, null, { interactive: false, pane: "shadowPane" }).addTo(arrows);
    }
  }
  map.on("moveend", drawArrows);

  function drawFacility(trip, rank, isPicked, state) {
    const { facility } = trip;
    const line = state.direction === "to" ? lineOf(trip) : lineOf(trip).reverse();
    if (trip.entrance) stroke([place(trip.entrance), place(facility)], "walk");
    if (line.length) stroke([line.at(-1), place(state.end ?? facility)], "walk");
    if (!facility) return;
    const badge = element("span", { class: isPicked ? "rank picked" : "rank" }, String(rank));
    // The name goes on the side that the route does not come from.
    const below = line.length && line[Math.floor(line.length * 0.8)].lat > facility.lat;
    const permanent = isPicked && Boolean(facility.name);
    const side = { direction: below ? "bottom" : "top", offset: [0, below ? 14 : -14] };
    marker(place(facility), badge, null, { zIndexOffset: isPicked ? 1000 : 500 - 40 * rank })
      .bindTooltip(text(nameOf(facility)), { ...side, permanent, opacity: 1 })
      .on("click", () => pick(facility.id))
      .addTo(drawn);
  }

  function show(answer, state) {
    drawn.clearLayers();
    const picked = answer && pickedTrip(answer, state);
    pickedLine = picked ? lineOf(picked) : [];
    drawArrows();
    if (!picked) return;
    const others = answer.trips.filter((trip) => trip !== picked).map(lineOf);
    for (const line of others) stroke(line, "casing");
    for (const line of others) stroke(line, "route");
    stroke(pickedLine, "casing picked");
    stroke(pickedLine, "route picked");
    stroke([place(state.point), place(answer.point)], "walk");
    answer.trips.forEach((trip, index) => drawFacility(trip, index + 1, trip === picked, state));
  }

  const positionsOf = (trips) =>
    trips.flatMap((trip) =>
      trip.facility ? [...lineOf(trip), place(trip.facility)] : lineOf(trip),
    );

  return { show, positionsOf };
}
