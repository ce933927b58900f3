// Fetches, parses and paints roads away from the page's thread, so that the map never stalls.
// Only the newest order counts, and one request is out at a time, however fast the map moves.

import { get, urlOf, useKey, useOracle, watchVersions } from "./api.js";
import { areaOf, bboxOf, contains, mercatorX, mercatorY, overlap, unwrap } from "./geo.js";
import { withParameters } from "./requests.js";
import { paint } from "./road-paint.js";

const MAX_ROADS = 32_000;
const SHEETS_KEPT = 4;

let order;
let sheets = []; // The latest replies, newest first.
let fetching = false;
let timer;

function projected({ geometry, properties }, middle) {
  const line = new Float64Array(2 * geometry.coordinates.length);
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  geometry.coordinates.forEach(([lon, lat], index) => {
    const x = (line[2 * index] = mercatorX(unwrap(lon, middle)));
    const y = (line[2 * index + 1] = mercatorY(lat));
    box[0] = Math.min(box[0], x);
    box[1] = Math.min(box[1], y);
    box[2] = Math.max(box[2], x);
    box[3] = Math.max(box[3], y);
  });
  const { way, name, class: kind, cost } = properties;
  return { line, box, way, name, kind, cost };
}

/** All that a reply depends on, but for its box. */
const sourceOf = (request, version) => [urlOf(request), version, request.minute].join(" ");

async function load(asked) {
  const { request, wanted, zoom, middle } = asked;
  const source = sourceOf(request, asked.version);
  fetching = true;
  try {
    const reply = await get(withParameters(request, { bbox: bboxOf(wanted), limit: MAX_ROADS }));
    const roads = reply.features.map((feature) => projected(feature, middle));
    const sheet = { source, box: wanted, zoom, thinned: reply.thinned, roads };
    sheets = [sheet, ...sheets].slice(0, SHEETS_KEPT);
  } catch {
    asked.failed = true;
  }
  fetching = false;
  work();
}

/** A thinned sheet will not do for a closer look, which has room for smaller roads. */
const suits = (sheet, { needed, wanted, zoom }) =>
  contains(sheet.box, needed) &&
  (!sheet.thinned || zoom < sheet.zoom + 0.5 || contains(wanted, sheet.box));

function work() {
  const { serial, needed, frame, target, version, failed } = order;
  const deliver = (roads, status) => {
    const { picture, names } = roads ? paint(roads, order) : {};
    const closed = (roads ?? [])
      .filter(({ way }) => order.closed.includes(way))
      .map(({ way, name }) => ({ way, name }));
    const message = { serial, frame, picture, names, closed, coloured: target !== null, ...status };
    postMessage(message, picture ? [picture] : []);
  };
  if (!needed) return deliver([], {});
  const related = sheets.filter(({ source }) => source === sourceOf(order.request, version));
  const ready = related.find((sheet) => suits(sheet, order));
  if (ready) return deliver(ready.roads, { thinned: ready.thinned });
  // Plain roads from anywhere are better than colours that answer an older question.
  const plain = sheets.filter(({ source }) => source === sourceOf({ path: "roads" }, version));
  if (failed) return deliver((related[0] ?? plain[0])?.roads ?? [], { problem: true });
  if (!fetching) load(order);
  const shared = (sheet) => areaOf(overlap(sheet.box, needed));
  const [standIn] = related.sort((a, b) => shared(b) - shared(a));
  deliver(standIn?.roads, { loading: true });
}

watchVersions((version) => postMessage({ version }));

onmessage = ({ data }) => {
  order = data;
  useKey(order.key);
  useOracle(order.oracle);
  clearTimeout(timer);
  timer = setTimeout(work); // Orders that are already waiting overtake this one.
};
