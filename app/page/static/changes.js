// What is marked busy or closed: a list in the panel, and signs on the map.

import { asProblem, get, latestOnly } from "./api.js";
import { byId, element, refill } from "./dom.js";
import { L, marker } from "./map.js";
import { nameOf } from "./words.js";

export function changeList(view, { free, reopen, change }) {
  const signs = L.layerGroup().addTo(view.map);
  const known = new Map();
  byId("clear").addEventListener("click", () => {
    byId("exact").focus({ preventScroll: true });
    change({ busy: [], closed: [] });
  });

  function add({ kind, name, at, verb, undo }) {
    const sign = () => element("span", { class: `sign ${kind}`, "aria-hidden": true });
    if (at) marker(view.place(at), sign(), `${verb} ${name}`).on("click", undo).addTo(signs);
    const button = element("button", { "aria-label": `${verb} ${name}`, onclick: undo }, verb);
    return element("li", {}, sign(), element("bdi", { class: "name" }, name), button);
  }

  function draw({ busy, closed }) {
    signs.clearLayers();
    const facilities = busy.map((id) => {
      const at = known.get(id);
      return { kind: "busy", name: at ? nameOf(at) : id, at, verb: "Free", undo: () => free(id) };
    });
    const roads = closed.map(({ way, at }) => {
      return { kind: "closed", name: `Road ${way}`, at, verb: "Reopen", undo: () => reopen(way) };
    });
    refill(byId("change-list"), [...facilities, ...roads].map(add), byId("exact"));
    byId("changes").hidden = !busy.length && !closed.length;
  }

  // A shared link has only ids, so their names and places are looked up.
  const show = latestOnly(async (signal, state) => {
    draw(state);
    for (const id of state.busy.filter((each) => !known.has(each))) {
      const request = { path: `facilities/${encodeURIComponent(id)}` };
      const { properties } = await get(request, signal).catch(asProblem);
      known.set(id, properties);
      draw(state);
    }
  });

  return { show, remember: (facility) => known.set(facility.id, facility) };
}
