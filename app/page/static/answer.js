// Fetching an answer: the ranking, and a route for each place in it.

import { asProblem, get, Problem } from "./api.js";
import { mainRequest, routeRequest, withParameters } from "./requests.js";
import { isLocated, isOnTheWay } from "./state.js";
import { routeThrough } from "./stopover.js";

const ROUTES_LATE_MS = 1000;

// What can empty an answer, and the state without it.
const RESTRICTIONS = {
  open: { open: false },
  closed: { closed: [], circles: [] },
  avoided: { avoided: [] },
  busy: { busy: [] },
  where: { where: [] },
};

/**
 * Return the fewest restrictions that must go for a facility to be found, or [] if none is found
 * even without them all.
 */
async function causesOfNone(state, signal) {
  const isSet = (field) => state[field] === true || state[field].length > 0;
  async function findsWithout(names) {
    const freer = Object.assign({ ...state }, ...names.map((name) => RESTRICTIONS[name]));
    return (await get(withParameters(mainRequest(freer), { k: 1 }), signal)).results.length > 0;
  }
  let causes = Object.keys(RESTRICTIONS).filter((name) =>
    Object.keys(RESTRICTIONS[name]).some(isSet),
  );
  if (!causes.length || !(await findsWithout(causes))) return [];
  for (const name of [...causes]) {
    const others = causes.filter((each) => each !== name);
    if (others.length && (await findsWithout(others))) causes = others;
  }
  return causes;
}

async function fetchRoute(state, facility, signal) {
  if (isOnTheWay(state)) return routeThrough(state, facility, signal);
  return { route: await get(routeRequest(state, facility), signal) };
}

/**
 * Return the reply with its `trips`, or throw a Problem. A trip is a result of /nearest with its
 * `route`, or with the `problem` of that request. Between two points, `facility` is null. An empty
 * answer has its `causes`. If the routes are late, `onRanking` first gets the answer without them.
 * Of stops on the way, only the picked one gets a route, as `routeThrough` gives it.
 */
export async function fetchAnswer(state, signal, onRanking) {
  const reply = await get(mainRequest(state), signal);
  if (state.label === null) return { ...reply, trips: [{ ...reply, route: reply }] };
  if (!reply.results.length)
    return { ...reply, trips: [], causes: await causesOfNone(state, signal) };
  const withRoute = async (result) => {
    if (isOnTheWay(state) && result !== pickedTrip({ trips: reply.results }, state)) return result;
    const found = await fetchRoute(state, result.facility.id, signal).catch(asProblem);
    return found instanceof Problem ? { ...result, problem: found } : { ...result, ...found };
  };
  const showRanking = () => signal.aborted || onRanking({ ...reply, trips: reply.results });
  const timer = setTimeout(showRanking, ROUTES_LATE_MS);
  try {
    return { ...reply, trips: await Promise.all(reply.results.map(withRoute)) };
  } finally {
    clearTimeout(timer);
  }
}

/** Return the state with a position for each address that the answer has found, if any. */
export function locatedBy(answer, state) {
  const known = (point) => (isLocated(point) ? point : null);
  const point = known(answer?.point.address) ?? known(state.point);
  const end = state.end && (known(answer?.to_point?.address) ?? known(state.end));
  return { ...state, point, end };
}

export const pickedTrip = ({ trips }, { picked }) =>
  trips.find(({ facility }) => facility?.id === picked) ?? trips[0];
