// Fetching an answer: the ranking, and a route for each place in it.

import { asProblem, get, Problem } from "./api.js";
import { mainRequest, routeRequest } from "./requests.js";

/**
 * Return {point, epsilon, trips}, or throw a Problem. A trip is a result of /nearest with its
 * `route`, which is null if only that request failed. Between two points, `facility` is null.
 */
export async function fetchAnswer(state, signal) {
  const reply = await get(mainRequest(state), signal);
  if (state.label === null) return { ...reply, trips: [{ ...reply, route: reply }] };
  const withRoute = async (result) => {
    const route = await get(routeRequest(state, result.facility.id), signal).catch(asProblem);
    return { ...result, route: route instanceof Problem ? null : route };
  };
  return { ...reply, trips: await Promise.all(reply.results.map(withRoute)) };
}

export const pickedTrip = ({ trips }, { picked }) =>
  trips.find(({ facility }) => facility?.id === picked) ?? trips[0];
