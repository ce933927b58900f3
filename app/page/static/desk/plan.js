// Fetching the plan: who goes to which call, and by which road.

import { asProblem, get, Problem } from "../api.js";

/** A unit as /assign and /reposition take it. */
export const unitBody = ({ id, labels, given }) => ({ id, labels, ...given });

/** The labels that a call can need. */
export const labelsOf = (units) => [...new Set(units.flatMap(({ labels }) => labels))].sort();

const ROUTES_KEPT = 1000;
const routes = new Map(); // By request, so that a change to one call fetches only its own routes.

/** Return {route} from a unit to a point, or {problem}. */
export async function fetchRoute({ served, exact }, unit, to, signal) {
  const { lat, lon, address, heading } = unit.given;
  const end = { to_lat: to.lat, to_lon: to.lon, to_address: to.address };
  const body = { lat, lon, address, heading, ...end, exact };
  const key = JSON.stringify([served.oracle, served.info.version, body]);
  const route = routes.get(key) ?? (await get({ path: "route", body }, signal).catch(asProblem));
  if (route instanceof Problem) return { problem: route };
  if (routes.size >= ROUTES_KEPT) routes.clear();
  routes.set(key, route);
  return { route };
}

/**
 * Return the reply of /assign with more, or throw a Problem: `cards` by call id, `units` by id,
 * `trips` (each with `call`, `unit`, and `route` or `problem`), and the units left `free`.
 */
export async function fetchPlan(state, signal) {
  const ready = state.units.filter(({ id }) => !state.busy.includes(id));
  const calls = state.calls.map(({ id, point, needs, priority, then }) => {
    return { id, ...point, needs: Object.fromEntries(needs), priority, then };
  });
  const body = { calls, units: ready.map(unitBody), exact: state.exact };
  const reply = await get({ path: "assign", body }, signal);
  const units = new Map(ready.map((unit) => [unit.id, unit]));
  const trips = await Promise.all(
    state.calls.flatMap((call, at) =>
      (reply.calls[at].assigned ?? []).map(async (sent) => {
        const unit = units.get(sent.unit);
        return { call: call.id, unit, ...(await fetchRoute(state, unit, call.point, signal)) };
      }),
    ),
  );
  const taken = new Set([
    ...trips.map(({ unit }) => unit.id),
    ...reply.skipped.map(({ id }) => id),
  ]);
  const cards = new Map(reply.calls.map((card) => [card.id, card]));
  return { ...reply, cards, units, trips, free: ready.filter(({ id }) => !taken.has(id)) };
}
