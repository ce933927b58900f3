// Everything that shows the state or its answer, behind a few calls.

import { locatedBy, pickedTrip } from "./answer.js";
import { areaLayer } from "./areas.js";
import { changeList } from "./changes.js";
import { chosenPanel } from "./chosen.js";
import { coveragePanel } from "./coverage.js";
import { showCurl } from "./curl.js";
import { dotLayer } from "./dots.js";
import { filterBox } from "./filters.js";
import { questionForm } from "./form.js";
import { reportRoads } from "./hint.js";
import { doubtCircle, draggablePin } from "./pins.js";
import { placeBox } from "./place-box.js";
import { areasRequest, coverageRequest, mainRequest } from "./requests.js";
import { showResults } from "./results.js";
import { roadLayer } from "./roads.js";
import { routeLayer } from "./routes.js";
import { isLocated } from "./state.js";

function requestsOf(state) {
  if (state.target === null) return [mainRequest(state)];
  return [mainRequest(state), (state.drawn === "roads" ? coverageRequest : areasRequest)(state)];
}

export function createScreen(view, actions) {
  const showForm = questionForm(actions);
  function onRoads(status) {
    reportRoads(status);
    changes.nameRoads(status.closed ?? []);
  }
  const roads = roadLayer(view, onRoads, actions.noticeVersion);
  const showCoverage = coveragePanel(roads, areaLayer(view), actions);
  const showTrip = chosenPanel(view, actions);
  const filters = filterBox(actions);
  const showDots = dotLayer(view, filters.offerFrom);
  const routes = routeLayer(view, actions);
  const changes = changeList(view, actions);
  const showPoint = draggablePin(view, "point", actions);
  const showEnd = draggablePin(view, "end", actions);
  const [showDoubt, showEndDoubt] = [doubtCircle(view), doubtCircle(view)];
  const [pointBox, endBox] = ["point", "end"].map((name) => placeBox(name, view, actions));
  let latest = null;

  /** The positions of the picked route, or of all. */
  function positions(state, { all }) {
    const trips = latest?.trips ?? [];
    const chosen = all || !trips.length ? trips : [pickedTrip(latest, state)];
    const { point, end } = locatedBy(latest, state);
    return [...[point, end].filter(Boolean).map(view.place), ...routes.positionsOf(chosen)];
  }

  function showChosen(state) {
    const more = showTrip(latest && pickedTrip(latest, state), state);
    showCurl([...requestsOf(state), ...more]);
  }

  return {
    showChosen,
    remember: changes.remember,
    nameRoads: changes.nameRoads,
    loadRoads: roads.load,
    /** The routes on the map, with the picked one first. */
    drawnRoutes(state) {
      const trips = latest ? new Set([pickedTrip(latest, state), ...latest.trips]) : [];
      return [...trips].map((trip) => trip?.route).filter(Boolean);
    },
    showState(state) {
      showForm(state);
      filters.show(state);
      pointBox.show(state);
      endBox.show(state);
      // An address without a position keeps its pin waiting for the answer.
      if (isLocated(state.point)) showPoint(state.point);
      if (!state.end || isLocated(state.end)) showEnd(state.end);
      showDots(state);
      changes.show(state);
      const { version } = state.served.info;
      roads.show({ version, closed: state.closed.map(({ way }) => way) });
      showCoverage(state);
      showCurl(requestsOf(state));
      document.title = state.label === null ? "Route" : `Nearest ${state.label}`;
    },
    showAnswer(answer, state) {
      latest = answer;
      showResults(answer, state, actions);
      const located = locatedBy(answer, state);
      if (state.point.address) showPoint(located.point);
      if (state.end?.address) showEnd(located.end);
      pointBox.showMatch(answer?.point.address, state);
      showDoubt(answer?.point.address);
      endBox.showMatch(answer?.to_point?.address, state);
      showEndDoubt(answer?.to_point?.address);
      routes.show(answer, located);
      showChosen(state);
    },
    fit: (state) => view.fit(latest?.trips.length ? positions(state, { all: true }) : view.whole()),
    /** Move the map only if the picked route is not wholly on it. */
    reveal(state) {
      if (!latest || view.shows(positions(state, { all: false }))) return;
      view.fit(positions(state, { all: true }));
    },
  };
}
