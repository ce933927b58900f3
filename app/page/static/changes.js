// What is marked busy or closed: a list in the panel, and signs on the map.

import { asProblem, get, latestOnly } from "./api.js";
import { outline, radiusField } from "./circles.js";
import { byId, element, refill, showValue } from "./dom.js";
import { currentTool } from "./hint.js";
import { L, marker } from "./map.js";
import { facilityRequest } from "./requests.js";
import { nameOf } from "./words.js";

const signOf = (kind) => element("span", { class: `sign ${kind}`, "aria-hidden": true });

export function changeList(view, { free, reopen, resize, change }) {
  const signs = L.layerGroup().addTo(view.map);
  const known = new Map();
  const roadNames = new Map();
  let rows = new Map();
  let shown;
  byId("clear").addEventListener("click", () => {
    byId("exact").focus({ preventScroll: true });
    change({ busy: [], closed: [], circles: [] });
  });

  /** A click undoes a sign only with the tool that made it. With another, that tool acts. */
  function addSign({ kind, name, at, tool, undo }) {
    const options = { bubblingMouseEvents: true };
    const sign = marker(view.place(at), signOf(kind), `${name}: ${kind}`, options).addTo(signs);
    sign.on("click", (event) => {
      if (currentTool() !== tool || event.originalEvent.detail > 1) return;
      L.DomEvent.stopPropagation(event);
      undo();
    });
  }

  function newRow({ kind, name, verb, undo, onRadius }) {
    const button = element("button", { "aria-label": `${verb} ${name}`, onclick: undo }, verb);
    const field = onRadius && radiusField(name, onRadius);
    return element("li", {}, signOf(kind), element("bdi", { class: "name" }, name), field, button);
  }

  function draw(state) {
    shown = state;
    signs.clearLayers();
    const facilities = state.busy.map((id) => {
      const at = known.get(id);
      const name = at ? nameOf(at) : id;
      return { kind: "busy", verb: "Free", id, name, at, undo: () => free(id) };
    });
    const closed = { kind: "closed", verb: "Reopen" };
    const roads = state.closed.map(({ way, at }) => {
      const name = roadNames.get(way) ?? `Road ${way}`;
      return { ...closed, tool: "close", id: way, name, at, undo: () => reopen(way) };
    });
    const areas = state.circles.map((circle, index) => {
      outline(view, circle).addTo(signs);
      const [onRadius, undo] = [(radius) => resize(index, radius), () => resize(index, null)];
      return { ...closed, ...circle, tool: "circle", name: `Area ${index + 1}`, onRadius, undo };
    });
    const all = [...facilities, ...roads, ...areas];
    all.filter(({ at }) => at).forEach(addSign);
    // A row is kept while it stands for the same thing, as its radius may be half typed.
    const before = rows;
    rows = new Map();
    for (const each of all) {
      const key = JSON.stringify([each.kind, each.id, each.name, each.at]);
      rows.set(key, before.get(key) ?? newRow(each));
      if (each.radius) showValue(rows.get(key).querySelector("input"), each.radius);
    }
    refill(byId("change-list"), [...rows.values()], byId("exact"));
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
      if (properties) known.set(id, properties);
      draw(state);
    }
  });

  return { show, nameRoads, remember: (facility) => known.set(facility.id, facility) };
}
