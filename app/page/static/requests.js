// The requests that a view stands for.

const RESULT_COUNT = 5;

function travel({ point, direction, closed, exact }) {
  return {
    ...point,
    direction: direction === "from" ? direction : null,
    avoid: closed.map(({ way }) => way),
    exact: exact || null,
  };
}

/** A map without facilities has no label, and routes between two points. */
export function mainRequest(state) {
  const { label, busy, end } = state;
  if (label === null) {
    return { path: "route", parameters: { ...travel(state), to_lat: end.lat, to_lon: end.lon } };
  }
  const parameters = { ...state.point, label, k: RESULT_COUNT, ...travel(state), exclude: busy };
  return { path: "nearest", parameters };
}

export function routeRequest(state, facility) {
  return { path: "route", parameters: { ...travel(state), facility } };
}

export function coverageRequest(state) {
  const { label, target, busy } = state;
  const { direction } = travel(state);
  return { path: "coverage", parameters: { label, max_cost: target, direction, exclude: busy } };
}

export const withParameters = ({ path, parameters }, more) => ({
  path,
  parameters: { ...parameters, ...more },
});
