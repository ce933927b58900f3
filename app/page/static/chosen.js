// More about the chosen trip. Each fold asks for its content only while it is open.

import { asProblem, get, latestOnly, Problem, urlOf } from "./api.js";
import { detailsOf } from "./details.js";
import { stepList } from "./directions.js";
import { byId } from "./dom.js";
import { facilityRequest, minuteOf, stepsRequests } from "./requests.js";
import { isOnTheWay } from "./state.js";

/** Return a function that fills a fold from some requests, or empties it for none. */
function fold(id, render, report) {
  const content = byId(id).querySelector("div");
  let shown = null;
  return latestOnly(async (signal, requests, version) => {
    const wanted = requests.length ? requests.map(urlOf) + version : null;
    content.setAttribute("aria-busy", Boolean(wanted) && wanted !== shown);
    if (wanted === shown) return;
    const replies = await Promise.all(requests.map((each) => get(each, signal))).catch(asProblem);
    const failed = replies instanceof Problem;
    report(id, failed ? replies : null);
    content.replaceChildren(...(wanted && !failed ? [render(...replies)] : []));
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
    const relation = isOnTheWay(state) ? "via" : state.direction;
    const where = facility?.name ? ` ${relation} ${facility.name}` : "";
    byId("directions").querySelector("summary").textContent = `Directions${where}`;
    const routes = isShown("directions") ? stepsRequests(state, trip) : [];
    const about = isShown("details") && facility ? [facilityRequest(facility.id)] : [];
    steps.unmark();
    showDirections(routes, `${state.served.info.version} ${minuteOf(state)}`);
    showDetails(about, state.served.info.version);
    return [...routes, ...about];
  };
}
