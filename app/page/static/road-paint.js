// How roads look.

import { colourOf } from "./bands.js";
import { overlap } from "./geo.js";
import { grouped } from "./grouped.js";
import { writeNames } from "./street-names.js";

const WORLD_PX = 256; // At zoom 0.
const LINES_PER_STROKE = 64; // One huge path takes far longer to fill than many small ones.
const MIN_CASED_PX = 2.2;
const MAIN_ZOOM = 15.5; // From here main roads are named,
const NEAR_ZOOM = 16.5; // and from here all.
const CLOSED = "#d11a3a";

// From the bottom up. `width` is in pixels at zoom 16, and `thin` is for roads too narrow to case.
const STYLES = {
  path: { width: 1.4, thin: "#c2c0b6" },
  ferry: { width: 1.4, thin: "#8db4d9", dash: [6, 5] },
  service: { width: 2.3, fill: "#ffffff", edge: "#cbcdc7", thin: "#cbcdc7" },
  residential: { width: 4.4, fill: "#ffffff", edge: "#babdb7", thin: "#bfc2bd" },
  tertiary: { width: 5.6, fill: "#ffffff", edge: "#a9ada7", thin: "#a6aaa5" },
  secondary: { width: 6.4, fill: "#fff8df", edge: "#c4b78c", thin: "#bfb080" },
  primary: { width: 7.2, fill: "#fdecba", edge: "#d3b979", thin: "#cfab58" },
  trunk: { width: 8, fill: "#fbdca8", edge: "#d1a564", thin: "#d69c4c" },
  motorway: { width: 8.6, fill: "#f8cd9c", edge: "#cc9459", thin: "#d48b48" },
};

/** Return stroke(roads, colour, width, dash) for a canvas whose corner is at `origin`. */
function pen(context, scale, origin) {
  context.lineCap = context.lineJoin = "round";
  return (roads, colour, width, dash = []) => {
    Object.assign(context, { strokeStyle: colour, lineWidth: width });
    context.setLineDash(dash);
    for (let first = 0; first < roads.length; first += LINES_PER_STROKE) {
      context.beginPath();
      for (const { line } of roads.slice(first, first + LINES_PER_STROKE)) {
        let [lastX, lastY] = [line[0] * scale - origin.x, line[1] * scale - origin.y];
        context.moveTo(lastX, lastY);
        for (let at = 2; at < line.length; at += 2) {
          const x = line[at] * scale - origin.x;
          const y = line[at + 1] * scale - origin.y;
          if (Math.abs(x - lastX) + Math.abs(y - lastY) < 1.5 && at + 2 < line.length) continue;
          context.lineTo((lastX = x), (lastY = y));
        }
      }
      context.stroke();
    }
  };
}

function paintPlain(stroke, layers) {
  const isCased = ({ edge, width }) => edge && width >= MIN_CASED_PX;
  for (const { roads, thin, width, dash } of layers.filter((layer) => !isCased(layer))) {
    stroke(roads, thin, Math.max(0.7, 0.7 * width), dash);
  }
  const cased = layers.filter(isCased);
  for (const { roads, edge, width } of cased) stroke(roads, edge, width + 1.6);
  for (const { roads, fill, width } of cased) stroke(roads, fill, width);
}

function paintCoverage(stroke, layers, target) {
  for (const { roads, width } of layers) {
    for (const [colour, alike] of grouped(roads, ({ cost }) => colourOf(cost, target))) {
      stroke(alike, colour, Math.max(1, 0.65 * width));
    }
  }
}

/** Return the picture, and the names that are written on it. */
export function paint(roads, { zoom, origin, size, ratio, target, closed, named }) {
  const canvas = new OffscreenCanvas(Math.round(size.x * ratio), Math.round(size.y * ratio));
  // This keeps the work on the worker's thread: the GPU's queue is shared with the page.
  const context = canvas.getContext("2d", { willReadFrequently: true });
  context.scale(canvas.width / size.x, canvas.height / size.y);
  const scale = WORLD_PX * 2 ** zoom;
  const frame = [origin.x, origin.y, origin.x + size.x, origin.y + size.y].map((px) => px / scale);
  const visible = roads.filter(({ box }) => overlap(frame, box));
  const byKind = grouped(visible, ({ kind }) => (kind in STYLES ? kind : "residential"));
  const growth = 1.5 ** (zoom - 16);
  const layers = Object.entries(STYLES).map(([kind, style]) => {
    return { ...style, width: style.width * growth, roads: byKind.get(kind) ?? [] };
  });

  const stroke = pen(context, scale, origin);
  if (target === null || roads[0]?.cost === undefined) paintPlain(stroke, layers);
  else paintCoverage(stroke, layers, target);
  const shut = visible.filter(({ way }) => closed.includes(way));
  const width = Math.max(4, 5 * growth);
  stroke(shut, CLOSED, width);
  stroke(shut, "#ffffff", width / 3, [width / 2, width]);

  const namedFrom = ({ width }) => (width > STYLES.tertiary.width * growth ? MAIN_ZOOM : NEAR_ZOOM);
  const toName = layers.filter((layer) => named && zoom >= namedFrom(layer));
  const greatestFirst = toName.reverse().flatMap((layer) => layer.roads);
  // A name stands beside its street, where a route cannot cover it.
  const gap = Math.max(12, 7 + 3 * growth);
  const names = writeNames(context, greatestFirst, { scale, origin, size, gap });
  return { picture: canvas.transferToImageBitmap(), names };
}
