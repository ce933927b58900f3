// The ranked list.

import { pickedTrip } from "./answer.js";
import { byId, element, refill } from "./dom.js";
import { distance, nameOf, percent, spaced } from "./words.js";

const NOTABLE_SNAP_M = 25;

function notes(answer, state, metric) {
  if (!answer.trips.length) {
    const narrowed = state.busy.length || state.closed.length || state.circles.length;
    const advice = narrowed ? "clear what is busy or closed" : "try the other direction";
    return state.open
      ? "None that is open now can be reached by road."
      : `None can be reached by road. Move the point, or ${advice}.`;
  }
  const { epsilon, point, skipped = [] } = answer;
  const bound = epsilon ? `at most ${percent(epsilon)} above the best possible` : "exact";
  return [
    state.label === null && "This map has no facilities, so here is a route between two points.",
    `${metric.plural} are ${bound}.`,
    point.snap_m >= NOTABLE_SNAP_M && `The road is ${distance(point.snap_m)} from the point.`,
    skipped.length && `Left aside, as not on this map: ${skipped.map(({ id }) => id).join(", ")}.`,
  ]
    .filter(Boolean)
    .join(" ");
}

function row(trip, rank, { title, isPicked, byHours, metric, actions }) {
  const { facility, route } = trip;
  const hours = byHours && (trip.open ? "Open" : "Hours unknown");
  const details = [route ? metric.other(route) : "The route did not load", hours || facility?.id];
  const summary = element(
    "button",
    { class: "trip", "aria-pressed": isPicked, onclick: () => actions.pick(facility?.id ?? null) },
    element("span", { class: "rank" }, String(rank)),
    element("bdi", { class: "name", title }, title),
    element("span", { class: "cost" }, metric.cost(trip)),
    element("span", { class: "details" }, details.filter(Boolean).join(" · ")),
  );
  const busy = { "aria-label": `Mark ${title} busy`, onclick: () => actions.markBusy(facility) };
  return element("li", {}, summary, facility && element("button", busy, "Busy"));
}

/** Show an answer, or clear the list if there is none. */
export function showResults(answer, state, actions) {
  const { metric } = state.served;
  const picked = answer && pickedTrip(answer, state);
  const other = state.direction === "to" ? "To the other point" : "From the other point";
  const rows = (answer?.trips ?? []).map((trip, index) => {
    const title = trip.facility ? trip.facility.name || `Unnamed (${spaced(state.label)})` : other;
    const isPicked = trip === picked;
    return row(trip, index + 1, { title, isPicked, byHours: state.open, metric, actions });
  });
  refill(byId("results"), rows, byId("exact"));
  const heading = state.direction === "to" ? "Nearest by road" : "First to get here";
  byId("answer-title").textContent = state.label === null ? "Route" : heading;
  byId("answer-note").textContent = answer ? notes(answer, state, metric) : "";
  const best = answer?.trips[0];
  byId("spoken").textContent = best
    ? `${best.facility ? `Nearest: ${nameOf(best.facility)}` : "Route"}, ${metric.cost(best)}`
    : byId("answer-note").textContent;
}
