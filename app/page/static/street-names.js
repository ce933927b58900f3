// Street names, each written along a straight part of its street where there is room.

import { grouped } from "./grouped.js";

const FONT = '11.5px -apple-system, "Segoe UI", Roboto, "Helvetica Neue", Arial, sans-serif';
const MAX_BEND_PX = 3.5;
const PADDING_PX = 10;
const REPEAT_PX = 420;
const CELL_PX = 12;

const apart = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);
const keyOf = ({ x, y }) => `${x},${y}`;

function pixelsOf({ line }, scale, origin) {
  const at = (index) => ({
    x: line[2 * index] * scale - origin.x,
    y: line[2 * index + 1] * scale - origin.y,
  });
  return Array.from({ length: line.length / 2 }, (_, index) => at(index));
}

/** Join a street's stretches end to end, going the straightest way at a fork. */
function* chains(lines) {
  const left = new Set(lines);
  const leaving = grouped(
    lines.flatMap((line) => [line, line.toReversed()].map((points) => ({ line, points }))),
    ({ points }) => keyOf(points[0]),
  );
  function extend(chain) {
    for (;;) {
      const [before, end] = chain.slice(-2);
      const ahead = ({ points: [, next] }) =>
        ((next.x - end.x) * (end.x - before.x) + (next.y - end.y) * (end.y - before.y)) /
        (apart(next, end) || 1);
      const choices = leaving.get(keyOf(end)).filter(({ line }) => left.has(line));
      const [best] = choices.sort((a, b) => ahead(b) - ahead(a));
      if (!best) return chain;
      left.delete(best.line);
      chain.push(...best.points.slice(1));
    }
  }
  for (const line of left) {
    left.delete(line);
    yield extend(extend([...line]).reverse());
  }
}

/** Cut a line at its sharpest bend until every part is nearly straight, and yield their ends. */
function* straightParts(points) {
  const [from, to] = [points[0], points.at(-1)];
  const length = apart(from, to);
  const offsets = points.map((point) => {
    const cross = (point.x - from.x) * (to.y - from.y) - (point.y - from.y) * (to.x - from.x);
    return length ? Math.abs(cross) / length : apart(point, from);
  });
  const bend = offsets.reduce((worst, offset, at) => (offset > offsets[worst] ? at : worst), 0);
  if (offsets[bend] <= MAX_BEND_PX) return yield { from, to, length };
  yield* straightParts(points.slice(0, bend + 1));
  yield* straightParts(points.slice(bend));
}

function* spots(name, width, lines, gap) {
  for (const chain of chains(lines)) {
    for (const { from, to, length } of straightParts(chain)) {
      if (length < width + PADDING_PX) continue;
      const angle = Math.atan((to.y - from.y) / (to.x - from.x)); // Never upside down.
      // The middle first, and then places further out, in case that it is taken or out of sight.
      for (let shift = 0; 2 * shift <= length - width - PADDING_PX; shift += width / 2) {
        for (const share of new Set([0.5 + shift / length, 0.5 - shift / length])) {
          const x = from.x + share * (to.x - from.x) + gap * Math.sin(angle);
          const y = from.y + share * (to.y - from.y) - gap * Math.cos(angle);
          yield { name, width, length, angle, x, y };
        }
      }
    }
  }
}

/** The squares of a coarse grid that a name covers. */
function cellsOf({ x, y, angle, width }) {
  const cells = [];
  for (let along = -(width + PADDING_PX) / 2; along <= (width + PADDING_PX) / 2; along += 4) {
    for (const across of [-5, 5]) {
      const column = (x + along * Math.cos(angle) - across * Math.sin(angle)) / CELL_PX;
      const row = (y + along * Math.sin(angle) + across * Math.cos(angle)) / CELL_PX;
      cells.push(`${Math.floor(column)},${Math.floor(row)}`);
    }
  }
  return cells;
}

function write(context, { name, x, y, angle }) {
  context.save();
  context.translate(x, y);
  context.rotate(angle);
  context.strokeText(name, 0, 0);
  context.fillText(name, 0, 0);
  context.restore();
}

/** Return the names that found room. Earlier roads choose first. */
export function writeNames(context, roads, { scale, origin, size, gap }) {
  context.setLineDash([]);
  Object.assign(context, { font: FONT, textAlign: "center", textBaseline: "middle" });
  Object.assign(context, { fillStyle: "#4d5665", strokeStyle: "#f4f5f1" });
  Object.assign(context, { lineWidth: 3, lineJoin: "round" });
  const named = roads.filter(({ name }) => name);
  const isOnCanvas = ({ x, y }) => x > 0 && y > 0 && x < size.x && y < size.y;
  const [taken, written] = [new Set(), []];
  for (const [name, stretches] of grouped(named, (road) => road.name)) {
    const lines = stretches.map((road) => pixelsOf(road, scale, origin));
    const { width } = context.measureText(name);
    const offered = [...spots(name, width, lines, gap)].filter(isOnCanvas);
    const used = [];
    for (const spot of offered.sort((a, b) => b.length - a.length)) {
      if (used.some((other) => apart(other, spot) < REPEAT_PX)) continue;
      const cells = cellsOf(spot);
      if (cells.some((cell) => taken.has(cell))) continue;
      for (const cell of cells) taken.add(cell);
      used.push(spot);
      write(context, spot);
    }
    if (used.length) written.push(name);
  }
  return written;
}
