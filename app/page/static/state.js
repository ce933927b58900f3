// The view, and its form in the URL. It lives after the #, which no server or proxy logs.

import { queryString } from "./api.js";

export const formatPoint = (point, gap = "") => point && `${point.lat},${gap}${point.lon}`;

export function parsePoint(text) {
  const parts = (text ?? "").split(/[\s,;]+/).filter(Boolean);
  const [lat, lon] = parts.map(Number);
  return parts.length === 2 && Math.abs(lat) <= 90 && Math.abs(lon) <= 180 ? { lat, lon } : null;
}

function parseClosure(text) {
  const [way, at] = text.split("@");
  return { way, at: parsePoint(at) };
}

function parseCamera(text) {
  const [zoom, at] = (text ?? "").split("@");
  const centre = parsePoint(at);
  return centre && Number.isFinite(Number(zoom)) ? { zoom: Number(zoom), centre } : null;
}

/** Whatever the URL leaves out, or garbles, comes from the example. */
export function readState(example) {
  const given = new URLSearchParams(location.hash.slice(1));
  const all = (name) => [...new Set(given.getAll(name).filter(Boolean))];
  const target = Number(given.get("coverage"));
  const labelled = example.label !== null;
  const end = parsePoint(given.get("end")) ?? { lat: example.to_lat, lon: example.to_lon };
  return {
    label: labelled ? given.get("label") || example.label : null,
    point: parsePoint(given.get("point")) ?? { lat: example.lat, lon: example.lon },
    end: labelled ? null : end,
    direction: given.get("direction") === "from" ? "from" : "to",
    exact: given.get("exact") === "true",
    busy: labelled ? all("busy") : [],
    closed: all("closed").map(parseClosure),
    picked: given.get("picked"),
    target: labelled && target > 0 && Number.isFinite(target) ? target : null,
    camera: parseCamera(given.get("map")),
  };
}

/** With `step`, the Back button undoes the change. */
export function writeState(state, { step }) {
  const { camera } = state;
  const query = queryString({
    label: state.label,
    point: formatPoint(state.point),
    end: formatPoint(state.end),
    direction: state.direction === "from" ? "from" : null,
    exact: state.exact || null,
    busy: state.busy,
    closed: state.closed.map(({ way, at }) => (at ? `${way}@${formatPoint(at)}` : way)),
    picked: state.picked,
    coverage: state.target,
    map: camera && `${camera.zoom}@${formatPoint(camera.centre)}`,
  });
  const hash = `#${query}`;
  if (hash !== location.hash) history[step ? "pushState" : "replaceState"](null, "", hash);
}
