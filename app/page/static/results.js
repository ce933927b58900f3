// The ranked list.

import { pickedTrip } from "./answer.js";
import { byId, element, refill } from "./dom.js";
import { timing } from "./requests.js";
import { isOnTheWay } from "./state.js";
import { distance, duration, nameOf, percent, sentence, spaced, timingWords } from "./words.js";

const NOTABLE_SNAP_M = 25;

// For each cause of an empty answer: which facilities are lacking, or on what roads, and the remedy.
const CAUSES = {
  busy: { which: "not marked busy", remedy: "free one" },
  open: { which: "open", remedy: "include those that are shut" },
  where: { which: "a match for the filters", remedy: "remove a filter" },
  closed: { roads: "the closed roads", remedy: "reopen a road" },
  avoided: { roads: "the kinds of road that you avoid", remedy: "allow them" },
};

function whyNone({ causes, note }) {
  if (!causes.length)
    return "None can be reached by road. Move the point, or try the other direction.";
  const all = (part) =>
    causes
      .map((cause) => CAUSES[cause][part])
      .filter(Boolean)
      .join(" and ");
  const which = all("which") && ` that is ${all("which")}`;
  const roads = all("roads") && ` without ${all("roads")}`;
  // The service names a filter that nothing meets.
  const unmet = note && causes.includes("where") ? ` ${sentence(note)}` : "";
  return `None can be reached${which}${roads}.${unmet} To find one, ${all("remedy")}.`;
}

/** Say so if the route through a stop costs more than its row, by over a second or a metre. */
function otherEntrance(trip, metric) {
  if (!trip.tried || trip.tried[metric.field] <= trip[metric.field] + 1) return null;
  return `The route shown is ${metric.cost(trip.tried)}: another entrance of the stop may be better.`;
}

function notes(answer, state, metric) {
  if (!answer.trips.length) return whyNone(answer);
  const { epsilon, point, skipped = [] } = answer;
  const [asked, startS] = [timingWords(timing(state)), state.served.info.speeds.start_s];
  const costs = isOnTheWay(state) ? `Total ${metric.plural.toLowerCase()}` : metric.plural;
  const bound = epsilon ? `at most ${percent(epsilon)} above the best possible` : "exact";
  return [
    state.label === null && "This map has no facilities, so here is a route between two points.",
    state.along && !state.end && "Say where you are going, or click the map, for stops on the way.",
    isOnTheWay(state) && `With no stop, the trip is ${metric.direct(answer)}.`,
    otherEntrance(pickedTrip(answer, state), metric),
    asked && `These are the times${asked.slice(1)}.`,
    state.percentile && !timing(state).percentile && "This map has only typical times.",
    state.at && !timing(state).at && "This map’s times do not depend on the hour.",
    `${asked || startS ? `${costs} on the road` : costs} are ${bound}.`,
    startS > 0 && `A trip starts with ${duration(startS)} for getting under way.`,
    answer.note && sentence(answer.note),
    answer.trips.some(({ route }) => route?.ferry_s) && "No wait for a ferry is counted.",
    point.snap_m >= NOTABLE_SNAP_M && `The road is ${distance(point.snap_m)} from the point.`,
    skipped.length && `Left aside, as not on this map: ${skipped.map(({ id }) => id).join(", ")}.`,
  ]
    .filter(Boolean)
    .join(" ");
}

function row(trip, rank, { title, isPicked, isStop, byHours, metric, actions }) {
  const { facility, route, problem } = trip;
  const hours = byHours && (trip.open ? "Open" : "Hours unknown");
  const awaited = problem ? "The route did not load" : "Loading the route…";
  const other = isStop
    ? `${metric.cost(trip)} in all · stop after ${metric.toStop(trip)}`
    : route
      ? metric.other(route)
      : awaited;
  const ferry = route?.ferry_s && `${duration(route.ferry_s)} by ferry`;
  const details = [other, ferry, hours || (!ferry && !isStop && facility?.id)];
  const summary = element(
    "button",
    { class: "trip", "aria-pressed": isPicked, onclick: () => actions.pick(facility?.id ?? null) },
    element("span", { class: "rank" }, String(rank)),
    element("bdi", { class: "name", title }, title),
    element("span", { class: "cost" }, isStop ? metric.detour(trip) : metric.cost(trip)),
    element("span", { class: "details" }, details.filter(Boolean).join(" · ")),
  );
  const busy = { "aria-label": `Mark ${title} busy`, onclick: () => actions.markBusy(facility) };
  return element("li", {}, summary, facility && element("button", busy, "Busy"));
}

/** Show an answer, or clear the list if there is none. */
export function showResults(answer, state, actions) {
  const { metric } = state.served;
  const isStop = isOnTheWay(state);
  const picked = answer && pickedTrip(answer, state);
  const other = state.direction === "to" ? "To the other point" : "From the other point";
  const rows = (answer?.trips ?? []).map((trip, index) => {
    const title = trip.facility ? trip.facility.name || `Unnamed (${spaced(state.label)})` : other;
    const isPicked = trip === picked;
    return row(trip, index + 1, { title, isPicked, isStop, byHours: state.open, metric, actions });
  });
  refill(byId("results"), rows, byId("exact"));
  const nearest = state.direction === "to" ? "Nearest by road" : "First to get here";
  const heading = isStop ? "Least detour" : nearest;
  byId("answer-title").textContent = state.label === null ? "Route" : heading;
  byId("answer-note").textContent = answer ? notes(answer, state, metric) : "";
  const best = answer?.trips[0];
  const [lead, cost] = isStop ? [heading, metric.detour] : ["Nearest", metric.cost];
  byId("spoken").textContent = best
    ? `${best.facility ? `${lead}: ${nameOf(best.facility)}` : "Route"}, ${cost(best)}`
    : byId("answer-note").textContent;
}
