// Longitudes and boxes. On screen, longitude runs on past 180 so that a map there stays whole.

export const MAX_LAT = 85.0511; // Where Web Mercator ends.
const NEAR_DEGREES = 0.01;

/** The same meridian, within half a turn of `middle`. */
export const unwrap = (lon, middle) => lon + 360 * Math.round((middle - lon) / 360);
export const wrap = (lon) => (Math.abs(lon) <= 180 ? lon : unwrap(lon, 0));
export const rounded = (degrees) => Number(degrees.toFixed(6));

/** A position on screen as the service takes it. */
export const pointOf = ({ lat, lng }) => ({ lat: rounded(lat), lon: rounded(wrap(lng)) });

// A box is [west, south, east, north], with west <= east.
export const unwrapBox = ([w, s, e, n]) => [w, s, e < w ? e + 360 : e, n];
export const middleOf = ([west, , east]) => (west + east) / 2;
export const areaOf = (box) => (box ? (box[2] - box[0]) * (box[3] - box[1]) : 0);
export const contains = (a, b) => a[0] <= b[0] && a[1] <= b[1] && a[2] >= b[2] && a[3] >= b[3];
export const bboxOf = ([w, s, e, n]) => [wrap(w), s, wrap(e), n].map(rounded).join(",");

/** Whether a point lies on a map with this bbox, or close enough to reach its roads. */
export function holds(bbox, { lat, lon }) {
  const box = unwrapBox(bbox).map((side, at) => side + (at < 2 ? -1 : 1) * NEAR_DEGREES);
  const x = unwrap(lon, middleOf(box));
  return contains(box, [x, lat, x, lat]);
}

export function overlap(a, b) {
  const box = a.map((side, index) => (index < 2 ? Math.max : Math.min)(side, b[index]));
  return box[0] <= box[2] && box[1] <= box[3] ? box : null;
}

// Web Mercator, as a share of the world's width from its top left corner.
export const mercatorX = (lon) => lon / 360 + 0.5;
export function mercatorY(lat) {
  const radians = (Math.max(-MAX_LAT, Math.min(MAX_LAT, lat)) * Math.PI) / 180;
  return 0.5 - Math.asinh(Math.tan(radians)) / (2 * Math.PI);
}
