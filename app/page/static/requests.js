// The requests that a view stands for.

import { AREA_BANDS } from "./bands.js";
import { formatCircle, isOnTheWay } from "./state.js";

const RESULT_COUNT = 5;

/** The state's `at` and `percentile`, where the file's speed model can give them. */
export function timing({ at, percentile, served }) {
  const { has_hours: hasHours, has_spread: hasSpread } = served.info.speeds;
  return { at: hasHours ? at : null, percentile: hasSpread ? percentile : null };
}

/** Opening hours are judged at the start of the trip. */
export const openAt = (state) => timing(state).at ?? "now";

/** The present minute if the replies depend on it, and otherwise null. */
export function minuteOf(state) {
  const followsClock = timing(state).at === "now" || (state.open && openAt(state) === "now");
  return followsClock ? Math.floor(Date.now() / 60_000) : null;
}

function conditions(state) {
  const { served, direction, busy, closed, circles, avoided } = state;
  // What was marked on one oracle may be missing from another.
  const carriedOver = served.oracles.length > 1 && busy.length + closed.length > 0;
  return {
    direction: direction === "from" ? direction : null,
    avoid: [...avoided, ...closed.map(({ way }) => way), ...circles.map(formatCircle)],
    ...timing(state),
    skip_unusable: carriedOver || null,
  };
}

const travel = (state) => ({ ...state.point, ...conditions(state), exact: state.exact || null });
const choice = (state) => ({
  where: state.where,
  exclude: state.busy,
  open_at: state.open ? openAt(state) : null,
});
const destination = ({ address, lat, lon }) => ({ to_address: address, to_lat: lat, to_lon: lon });

/** A map without facilities has no label, and routes between two points. */
export function mainRequest(state) {
  const { label, end } = state;
  if (label === null) return legRequest(state, state.point, state.direction, { end });
  const parameters = { ...state.point, label, k: RESULT_COUNT, ...travel(state), ...choice(state) };
  if (isOnTheWay(state))
    return { path: "along", parameters: { ...parameters, ...destination(end) } };
  return { path: "nearest", parameters };
}

/** The route between a point and either a facility or a second point, `end`. */
export function legRequest(state, point, direction, { facility, end }) {
  const goal = end ? destination(end) : { facility };
  return { path: "route", parameters: { ...travel({ ...state, point, direction }), ...goal } };
}

export const routeRequest = (state, facility) =>
  legRequest(state, state.point, state.direction, { facility });

export function stepsRequest(state, { facility }) {
  const request = facility ? routeRequest(state, facility.id) : mainRequest(state);
  return withParameters(request, { steps: true });
}

/** A trip through a stop has two legs, which are not known until its route has loaded. */
export function stepsRequests(state, trip) {
  if (!isOnTheWay(state)) return [stepsRequest(state, trip)];
  return (trip.legs ?? []).map(({ request }) => withParameters(request, { steps: true }));
}

export const facilityRequest = (id) => ({ path: `facilities/${encodeURIComponent(id)}` });

export function coverageRequest(state) {
  const { label, target } = state;
  const parameters = { label, max_cost: target, ...conditions(state), ...choice(state) };
  return { path: "coverage", parameters };
}

/** One polygon for each band of the legend, or for each facility. */
export function areasRequest(state) {
  const limits = AREA_BANDS.map(({ upTo }) => upTo * state.target);
  const own = state.drawn === "catchments" ? { split: true } : { max_cost: limits };
  return { ...withParameters(coverageRequest(state), own), path: "areas" };
}

export const withParameters = ({ path, parameters }, more) => ({
  path,
  parameters: { ...parameters, ...more },
});
