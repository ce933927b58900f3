// Everything that shows the state or its answer, behind two calls.

import { pickedTrip } from "./answer.js";
import { changeList } from "./changes.js";
import { coveragePanel } from "./coverage.js";
import { showCurl } from "./curl.js";
import { dotLayer } from "./dots.js";
import { questionForm } from "./form.js";
import { reportRoads } from "./hint.js";
import { draggablePin } from "./pins.js";
import { coverageRequest, mainRequest } from "./requests.js";
import { showResults } from "./results.js";
import { roadLayer } from "./roads.js";
import { routeLayer } from "./routes.js";

export function createScreen(view, metric, actions) {
  const showForm = questionForm(metric, actions);
  const roads = roadLayer(view, reportRoads);
  const showCoverage = coveragePanel(roads, metric);
  const showDots = dotLayer(view);
  const routes = routeLayer(view, actions);
  const changes = changeList(view, actions);
  const showPoint = draggablePin(view, "point", actions);
  const showEnd = draggablePin(view, "end", actions);
  let latest = null;

  /** The positions of the picked route, or of all. */
  function positions(state, { all }) {
    const trips = latest?.trips ?? [];
    const chosen = all || !trips.length ? trips : [pickedTrip(latest, state)];
    return [view.place(state.point), ...routes.positionsOf(chosen)];
  }

  return {
    remember: changes.remember,
    loadRoads: roads.load,
    showState(state) {
      showForm(state);
      showPoint(state.point);
      showEnd(state.end);
      showDots(state.label);
      changes.show(state);
      roads.show({ closed: state.closed.map(({ way }) => way) });
      showCoverage(state);
      showCurl([mainRequest(state), ...(state.target === null ? [] : [coverageRequest(state)])]);
      document.title = state.label === null ? "Route" : `Nearest ${state.label}`;
    },
    showAnswer(answer, state) {
      latest = answer;
      showResults(answer, state, metric, actions);
      routes.show(answer, state);
    },
    fit: (state) => view.fit(latest?.trips.length ? positions(state, { all: true }) : view.whole),
    /** Move the map only if the picked route is not wholly on it. */
    reveal(state) {
      if (!latest || view.shows(positions(state, { all: false }))) return;
      view.fit(positions(state, { all: true }));
    },
  };
}
