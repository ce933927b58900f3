// What is marked busy or closed: a list in the panel, and signs on the map.

import { asProblem, get, latestOnly } from "./api.js";
import { outline, radiusField } from "./circles.js";
import { byId, element, refill } from "./dom.js";
import { L, marker } from "./map.js";
import { facilityRequest } from "./requests.js";
import { nameOf } from "./words.js";

export function changeList(view, { free, reopen, resize, change }) {
  const signs = L.layerGroup().addTo(view.map);
  const known = new Map();
  const roadNames = new Map();
  let shown;
  byId("clear").addEventListener("click", () => {
    byId("exact").focus({ preventScroll: true });
    change({ busy: [], closed: [], circles: [] });
  });

  function add({ kind, name, at, verb, undo, field }) {
    const sign = () => element("span", { class: `sign ${kind}`, "aria-hidden": true });
    if (at) marker(view.place(at), sign(), `${verb} ${name}`).on("click", undo).addTo(signs);
    const button = element("button", { "aria-label": `${verb} ${name}`, onclick: undo }, verb);
    return element("li", {}, sign(), element("bdi", { class: "name" }, name), field, button);
  }

  function draw(state) {
    shown = state;
    signs.clearLayers();
    const facilities = state.busy.map((id) => {
      const at = known.get(id);
      return { kind: "busy", name: at ? nameOf(at) : id, at, verb: "Free", undo: () => free(id) };
    });
    const closed = { kind: "closed", verb: "Reopen" };
    const roads = state.closed.map(({ way, at }) => {
      return { ...closed, name: roadNames.get(way) ?? `Road ${way}`, at, undo: () => reopen(way) };
    });
    const areas = state.circles.map((circle, index) => {
      outline(view, circle).addTo(signs);
      const name = `Area ${index + 1}`;
      const field = radiusField(circle, name, (radius) => resize(circle, radius));
      return { ...closed, name, at: circle.at, field, undo: () => resize(circle, null) };
    });
    const all = [...facilities, ...roads, ...areas];
    refill(byId("change-list"), all.map(add), byId("exact"));
    byId("changes").hidden = !all.length;
  }

  /** A name is null where the road has none, and missing where the file has no names. */
  function nameRoads(roads) {
    const news = roads.filter(({ way, name }) => name !== undefined && !roadNames.has(way));
    for (const { way, name } of news) roadNames.set(way, name ?? "Unnamed road");
    if (news.length) draw(shown);
  }

  // A shared link has only ids, so their names and places are looked up.
  const show = latestOnly(async (signal, state) => {
    draw(state);
    for (const id of state.busy.filter((each) => !known.has(each))) {
      const { properties } = await get(facilityRequest(id), signal).catch(asProblem);
      known.set(id, properties);
      draw(state);
    }
  });

  return { show, nameRoads, remember: (facility) => known.set(facility.id, facility) };
}
