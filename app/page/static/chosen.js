// More about the chosen trip. Each fold asks for its content only while it is open.

import { asProblem, get, latestOnly, Problem, urlOf } from "./api.js";
import { detailsOf } from "./details.js";
import { stepList } from "./directions.js";
import { byId } from "./dom.js";
import { facilityRequest, minuteOf, stepsRequest } from "./requests.js";

/** Return a function that fills a fold from a request, or empties it for null. */
function fold(id, render, report) {
  const content = byId(id).querySelector("div");
  let shown = null;
  return latestOnly(async (signal, request, version) => {
    const wanted = request && urlOf(request) + version;
    content.setAttribute("aria-busy", Boolean(request) && wanted !== shown);
    if (wanted === shown) return;
    const reply = request && (await get(request, signal).catch(asProblem));
    const failed = reply instanceof Problem;
    report(id, failed ? reply : null);
    content.replaceChildren(...(reply && !failed ? [render(reply)] : []));
    shown = failed ? undefined : wanted;
    content.setAttribute("aria-busy", false);
  });
}

export function chosenPanel(view, { unfold, report }) {
  const folds = [...byId("chosen").children];
  const steps = stepList(view);
  const showDirections = fold("directions", steps.render, report);
  const showDetails = fold("details", ({ properties }) => detailsOf(properties), report);
  let unfolded = [];
  for (const each of folds) {
    each.addEventListener("toggle", () => {
      if (each.open === unfolded.includes(each.id)) return; // It was the state that opened it.
      unfold(folds.filter(({ open }) => open).map(({ id }) => id));
    });
  }

  /** Return the requests behind what is shown. */
  return function show(trip, state) {
    ({ unfolded } = state);
    for (const each of folds) each.open = unfolded.includes(each.id);
    byId("chosen").hidden = !trip;
    const isShown = (id) => trip && byId(id).open && !byId(id).hidden;
    const facility = trip?.facility;
    const where = facility?.name ? ` ${state.direction} ${facility.name}` : "";
    byId("directions").querySelector("summary").textContent = `Directions${where}`;
    const route = isShown("directions") ? stepsRequest(state, trip) : null;
    const about = isShown("details") && facility ? facilityRequest(facility.id) : null;
    steps.unmark();
    showDirections(route, `${state.served.info.version} ${minuteOf(state)}`);
    showDetails(about, state.served.info.version);
    return [route, about].filter(Boolean);
  };
}
