// The view, and its form in the URL. It lives after the #, which no server or proxy logs.

import { queryString } from "./api.js";
import { holds, overlap, unwrapBox } from "./geo.js";

const AREA = "area/";
const ROAD_KINDS = ["ferry", "toll", "motorway"];
const DRAWINGS = ["areas", "catchments"];

const inUrl = () => new URLSearchParams(location.hash.slice(1));
export const namedOracle = () => inUrl().get("oracle");

/** A question's point has an `address`, or `lat` and `lon`, or all three. */
export const isLocated = (point) => point?.lat !== undefined;

/** Whether the view asks for stops on the way. Until it has its `end`, it asks for the nearest. */
export const isOnTheWay = ({ along, end }) => Boolean(along && end);

export const formatPoint = (point, gap = "") =>
  isLocated(point) ? `${point.lat},${gap}${point.lon}` : null;

export function parsePoint(text) {
  const parts = (text ?? "").split(/[\s,;]+/).filter(Boolean);
  const [lat, lon] = parts.map(Number);
  return parts.length === 2 && Math.abs(lat) <= 90 && Math.abs(lon) <= 180 ? { lat, lon } : null;
}

function parsePlace(address, coordinates, { hasAddresses }) {
  const point = parsePoint(coordinates);
  // Without a position, the address stays even so: the service then says why it cannot be found.
  return address && (hasAddresses || !point) ? { address, ...point } : point;
}

function parseMoment(text) {
  if (text === "now") return text;
  const local = text?.match(/^(\d{4}-\d\d-\d\dT\d\d:\d\d)(:\d\d)?$/)?.[1];
  return local && new Date(`${local}Z`).toJSON()?.startsWith(local) ? local : null;
}

function parseClosure(text) {
  const [way, at] = text.split("@");
  return { way, at: parsePoint(at) };
}

/** A closed circle, as `avoid` takes it. */
export const formatCircle = ({ at, radius }) => `${AREA}${formatPoint(at)},${radius}`;

function parseCircle(text) {
  const [lat, lon, metres] = text.slice(AREA.length).split(",");
  const [at, radius] = [parsePoint(`${lat},${lon}`), Number(metres)];
  return at && radius > 0 && Number.isFinite(radius) ? { at, radius } : null;
}

function parseCamera(text) {
  const [zoom, at] = (text ?? "").split("@");
  const centre = parsePoint(at);
  return centre && Number.isFinite(Number(zoom)) ? { zoom: Number(zoom), centre } : null;
}

/** Whatever the URL leaves out, or garbles, comes from the example. */
export function readState(served) {
  const [given, { example }] = [inUrl(), served];
  const isArea = (text) => text.startsWith(AREA);
  const all = (name) => [...new Set(given.getAll(name).filter(Boolean))];
  const target = Number(given.get("coverage"));
  const percentile = Number(given.get("percentile"));
  const labelled = example.label !== null;
  const end = parsePlace(given.get("end_address"), given.get("end"), served);
  const along = labelled && (end !== null || given.get("direction") === "along");
  return {
    served,
    label: labelled ? given.get("label") || example.label : null,
    where: labelled ? all("where") : [],
    point: parsePlace(given.get("address"), given.get("point"), served) ?? {
      lat: example.lat,
      lon: example.lon,
    },
    end: end ?? (labelled ? null : { lat: example.to_lat, lon: example.to_lon }),
    along,
    direction: !along && given.get("direction") === "from" ? "from" : "to",
    exact: given.get("exact") === "true",
    at: parseMoment(given.get("at")),
    percentile: percentile >= 1 && percentile <= 99 ? percentile : null,
    busy: labelled ? all("busy") : [],
    open: labelled && given.get("open") === "now",
    closed: all("closed")
      .filter((text) => !isArea(text))
      .map(parseClosure),
    circles: all("closed").filter(isArea).map(parseCircle).filter(Boolean),
    avoided: ROAD_KINDS.filter((kind) => all("avoid").includes(kind)),
    unfolded: all("show"),
    picked: given.get("picked"),
    target: labelled && target > 0 && Number.isFinite(target) ? target : null,
    drawn: DRAWINGS.find((each) => each === given.get("as")) ?? "roads",
    camera: parseCamera(given.get("map")),
  };
}

/** Carry a view over to another oracle, as far as it makes sense there. */
export function stateOn(served, state) {
  const { example, info, metric } = served;
  const kept = { ...state, served, picked: null };
  if (metric !== state.served.metric && state.target !== null) kept.target = metric.usualTarget;
  const isAlike = (example.label === null) === (state.label === null);
  const carried = (point) => point && parsePlace(point.address, formatPoint(point), served);
  const isOnMap = isLocated(state.point)
    ? holds(info.bbox, state.point)
    : served.hasAddresses && overlap(unwrapBox(info.bbox), unwrapBox(state.served.info.bbox));
  if (isAlike && isOnMap) return { ...kept, point: carried(state.point), end: carried(state.end) };
  const { label, lat, lon, to_lat, to_lon } = example;
  const unmarked = { where: [], busy: [], closed: [], circles: [] };
  const afresh = { ...unmarked, label, point: { lat, lon }, along: false, camera: null };
  if (label !== null) return { ...kept, ...afresh, end: null };
  return { ...kept, ...afresh, end: { lat: to_lat, lon: to_lon }, open: false, target: null };
}

/** With `step`, the Back button undoes the change. */
export function writeState(state, { step }) {
  const { camera } = state;
  const roads = state.closed.map(({ way, at }) => (at ? `${way}@${formatPoint(at)}` : way));
  const query = queryString({
    oracle: state.served.oracle,
    label: state.label,
    where: state.where,
    address: state.point.address,
    point: formatPoint(state.point),
    end_address: state.end?.address,
    end: formatPoint(state.end),
    direction: state.along ? "along" : state.direction === "from" ? "from" : null,
    exact: state.exact || null,
    at: state.at,
    percentile: state.percentile,
    busy: state.busy,
    open: state.open ? "now" : null,
    closed: [...roads, ...state.circles.map(formatCircle)],
    avoid: state.avoided,
    picked: state.picked,
    show: state.unfolded,
    coverage: state.target,
    as: state.target !== null && state.drawn !== "roads" ? state.drawn : null,
    map: camera && `${camera.zoom}@${formatPoint(camera.centre)}`,
  });
  const hash = `#${query}`;
  if (hash !== location.hash) history[step ? "pushState" : "replaceState"](null, "", hash);
}
