// The line of help on the map. It says the most pressing of a few things.

import { byId } from "./dom.js";

const FLASH_MS = 4000;
const TOOLS = {
  point: "Click the map, or drag the pin.",
  end: "Click the map to place the other point.",
  close: "Click a road to close it, or its sign to reopen it.",
  circle: "Click the middle of an area to close it, or its sign to reopen it.",
};

let roads = {};
let flashed = null;
let timer;

export const currentTool = () => byId("tool").querySelector(":checked").value;

export function chooseTool(tool) {
  byId("tool").querySelector(`[value=${tool}]`).checked = true;
  showHint();
}

export function showHint() {
  const trouble = roads.problem && "The roads did not load. Move the map to try again.";
  const detail = roads.loading
    ? " Loading roads…"
    : roads.thinned
      ? " Zoom in for small roads."
      : "";
  const words = flashed || trouble || TOOLS[currentTool()] + detail;
  if (byId("hint").textContent !== words) byId("hint").textContent = words;
  byId("hint").classList.toggle("urgent", Boolean(flashed || trouble));
}

export function reportRoads({ loading, thinned, problem }) {
  roads = { loading, thinned, problem };
  showHint();
}

/** Say something for a few seconds. Null takes it back. */
export function flash(words) {
  flashed = words;
  clearTimeout(timer);
  if (words) timer = setTimeout(() => flash(null), FLASH_MS);
  showHint();
}
