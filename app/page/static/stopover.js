// The route through a stop on the way, put together from two requests to /route.

import { get } from "./api.js";
import { legRequest } from "./requests.js";

const pointAt = ([lon, lat]) => ({ lat, lon });
const lineOf = ({ route }) => route.geometry.coordinates;

/**
 * Return {route, legs, entrance, tried}. Each of the two legs has its `request` and its `route`.
 *
 * A stop is left by the entrance that it was reached by. So where the best way in and the best way
 * out use different entrances, the whole trip is tried through each. A third entrance may be better
 * still, so `tried` then has the cost of the route that was found.
 */
export async function routeThrough(state, facility, signal) {
  const { point, end, served } = state;
  const { field } = served.metric;
  async function leg(start, direction, goal) {
    const request = legRequest(state, start, direction, goal);
    return { request, route: await get(request, signal) };
  }
  let legs = await Promise.all([leg(point, "to", { facility }), leg(end, "from", { facility })]);
  const [arrival, departure] = [lineOf(legs[0]).at(-1), lineOf(legs[1])[0]];
  let tried = null;
  if (String(arrival) !== String(departure)) {
    const attempts = await Promise.allSettled([
      leg(pointAt(arrival), "to", { end }).then((onward) => [legs[0], onward]),
      leg(point, "to", { end: pointAt(departure) }).then((inward) => [inward, legs[1]]),
    ]);
    signal.throwIfAborted();
    const cost = (both) => both.reduce((sum, { route }) => sum + route[field], 0);
    const found = attempts.map(({ value }) => value).filter(Boolean);
    if (!found.length) throw attempts[0].reason;
    [legs] = found.sort((a, b) => cost(a) - cost(b));
    // Each leg counts the time for getting under way, which the trip has only once.
    const twice = field === "duration_s" ? (served.info.speeds.start_s ?? 0) : 0;
    tried = { [field]: cost(legs) - twice };
  }
  const route = {
    geometry: { coordinates: legs.flatMap(lineOf) },
    ways: legs.flatMap((each) => each.route.ways),
    ferry_s: legs.reduce((sum, each) => sum + (each.route.ferry_s ?? 0), 0),
  };
  return { route, legs, tried, entrance: pointAt(lineOf(legs[0]).at(-1)) };
}
