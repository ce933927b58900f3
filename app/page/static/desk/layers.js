// The desk on the map: roads, units, calls, the routes between them, and the moves.

import { byId, element } from "../dom.js";
import { pointOf } from "../geo.js";
import { L, marker } from "../map.js";
import { doubtCircle } from "../pins.js";
import { roadLayer } from "../roads.js";
import { isLocated } from "../state.js";
import { statusIn } from "./units.js";

function showHint({ problem }) {
  byId("hint").textContent = problem
    ? "The roads did not load. Move the map to try again."
    : "Click the map to add a call.";
  byId("hint").classList.toggle("urgent", Boolean(problem));
}

/** A call's position, or null for an address that has not been found. */
const positionOf = ({ id, point }, plan) =>
  isLocated(point) ? point : (plan?.cards.get(id)?.point?.address ?? null);

export function deskLayers(view, { pick, editCall }, onVersion) {
  const { map, place } = view;
  const roads = roadLayer(view, showHint, onVersion);
  const showDoubt = doubtCircle(view);
  const renderer = L.svg({ padding: 0.5 });
  const [drawn, moved] = [L.layerGroup().addTo(map), L.layerGroup().addTo(map)];
  let isDragging = false;

  const lineOf = ({ route }) =>
    (route?.geometry.coordinates ?? []).map(([lon, lat]) => place({ lat, lon }));
  const stroke = (line, className, group = drawn) =>
    line.length && L.polyline(line, { className, renderer, interactive: false }).addTo(group);

  function drawTrips(trips, style) {
    for (const trip of trips) stroke(lineOf(trip), `casing ${style}`);
    for (const trip of trips) stroke(lineOf(trip), `route ${style}`);
    for (const trip of trips.filter(({ route }) => route))
      stroke([place(trip.unit.at), lineOf(trip)[0]], "walk");
  }

  function drawCall(call, plan) {
    const [at, card] = [positionOf(call, plan), plan?.cards.get(call.id)];
    if (!at) return;
    if (card?.point) stroke([place(at), place(card.point)], "walk");
    const isShort = card?.error || Object.keys(card?.unmet ?? {}).length;
    const badge = element("span", { class: isShort ? "call short" : "call" }, call.id);
    marker(place(at), badge, null, { draggable: true, zIndexOffset: 2000 })
      .on("click", () => pick(call.id))
      .on("dragstart", () => (isDragging = true))
      .on("dragend", ({ target }) => {
        isDragging = false;
        editCall(call.id, { point: pointOf(target.getLatLng()) });
      })
      .addTo(drawn);
  }

  /** The positions of some calls and their routes. A call that failed may be far off the map. */
  const positions = (calls, plan) =>
    calls
      .filter(({ id }) => plan?.cards.get(id)?.point)
      .flatMap((call) => [
        place(positionOf(call, plan)),
        ...plan.trips.filter((trip) => trip.call === call.id).flatMap(lineOf),
      ]);

  return {
    loadRoads: roads.load,
    show(state, plan) {
      roads.show({ version: state.served.info.version });
      if (isDragging) return;
      drawn.clearLayers();
      const trips = (plan?.trips ?? []).filter(({ call }) =>
        state.calls.some(({ id }) => id === call),
      );
      const isPicked = ({ call }) => call === state.picked;
      drawTrips(
        trips.filter((trip) => !isPicked(trip)),
        "",
      );
      drawTrips(trips.filter(isPicked), "picked");
      showDoubt(plan?.cards.get(state.picked)?.point?.address);
      const named = new Map(trips.filter(isPicked).map((trip) => [trip.unit.id, lineOf(trip)]));
      const statusOf = statusIn(state, plan);
      for (const unit of state.units) {
        const [kind, words] = statusOf(unit);
        const sign = element("span", { class: `unit ${kind}` });
        // The name goes on the side that the route does not lead to.
        const side = named.get(unit.id)?.at(-1)?.lat < unit.at.lat ? "above" : "below";
        if (named.has(unit.id)) sign.append(element("bdi", { class: side }, unit.name));
        const options = { zIndexOffset: kind === "sent" ? 1000 : 0 };
        marker(place(unit.at), sign, `${unit.name}, ${words}`, options)
          .on("click", () => {}) // With a listener of its own, a click does not add a call.
          .addTo(drawn);
      }
      for (const call of state.calls) drawCall(call, plan);
    },
    showMoves(moves) {
      moved.clearLayers();
      for (const move of moves) {
        stroke(lineOf(move), "move", moved);
        const ring = element("span", { class: "post" });
        marker(place(move.post.at), ring, null, { interactive: false }).addTo(moved);
      }
    },
    fit({ units, calls }, plan) {
      const onMap = L.latLngBounds(view.whole()).pad(0.1);
      const places = units.map(({ at }) => place(at)).filter((at) => onMap.contains(at));
      const all = [...places, ...positions(calls, plan)];
      view.fit(all.length > 1 ? all : view.whole());
    },
    /** Move the map only if the picked call and its routes are not wholly on it. */
    reveal({ calls, picked }, plan) {
      const wanted = positions(
        calls.filter(({ id }) => id === picked),
        plan,
      );
      if (wanted.length && !view.shows(wanted)) view.fit(wanted);
    },
  };
}
