// The state, the actions that change it, and the question that each change asks.

import { fetchAnswer } from "./answer.js";
import { asProblem, get, latestOnly, Problem, useOracle, watchVersions } from "./api.js";
import { circleAt } from "./circles.js";
import { byId, setLoading } from "./dom.js";
import { pointOf } from "./geo.js";
import { chooseTool, currentTool, flash } from "./hint.js";
import { askForKey } from "./key.js";
import { createMap, L } from "./map.js";
import { pinAtFault, pointAt, whereabouts } from "./place-box.js";
import { hideProblem, hideProblems, showProblem } from "./problem.js";
import { minuteOf } from "./requests.js";
import { roadAt } from "./road-picker.js";
import { createScreen } from "./screen.js";
import { isSameMap, loadServed, reloadServed, showServed } from "./served.js";
import { showSpeeds } from "./speeds.js";
import { namedOracle, readState, stateOn, writeState } from "./state.js";
import { explain } from "./words.js";

const LOOK_AGAIN_MS = 30_000;
// Replicas may serve different files for a moment, which must not set off a flood of requests.
const LOOK_AT_MOST_EVERY_MS = 1000;

export function run(first) {
  let state = readState(first);
  let [asking, answered] = [false, false];
  let wasAwaitingEnd = false;
  let framing = null; // How to move the map once there is an answer: "fit" or "reveal".

  const actions = {
    change,
    report,
    noticeVersion,
    // One label's filters seldom suit another.
    chooseLabel: (label) => change({ label, where: [], picked: null }, "reveal"),
    chooseDirection(chosen) {
      const [along, direction] = [chosen === "along", chosen === "from" ? "from" : "to"];
      change({ along, direction, end: state.label === null ? state.end : null });
    },
    chooseOracle: (name) =>
      withOracle(name, (served) => {
        const carried = stateOn(served, state);
        change(carried, carried.camera ? "reveal" : "fit");
      }),
    pick: (picked) => change({ picked }, "reveal"),
    move: (pin, to, { reveal } = {}) => change({ [pin]: to, picked: null }, reveal && "reveal"),
    // A drag asks again as soon as the last answer is in, and leaves no trace in the history.
    preview: (pin, to) => asking || ask({ ...state, [pin]: to, picked: null }),
    free: (id) => change({ busy: state.busy.filter((each) => each !== id) }),
    reopen: (way) => change({ closed: state.closed.filter((each) => each.way !== way) }),
    /** A radius of null reopens the circle. */
    resize(index, radius) {
      const circles = state.circles.map((each, at) => (at === index ? { ...each, radius } : each));
      change({ circles: circles.filter((each) => each.radius !== null) });
    },
    markBusy(facility) {
      screen.remember(facility);
      change({ busy: [...new Set([...state.busy, facility.id])] }, "reveal");
    },
    unfold(unfolded) {
      state = { ...state, unfolded };
      writeState(state, { step: false });
      screen.showChosen(state);
    },
  };
  const view = createMap();
  adopt(first);
  if (state.camera) view.look(state.camera);
  else view.map.fitBounds(view.whole(), { animate: false });
  const lookSoon = L.Util.throttle(() => lookAgain(), LOOK_AT_MOST_EVERY_MS);
  watchVersions(noticeVersion);
  const screen = createScreen(view, actions);

  function adopt(served) {
    useOracle(served.oracle);
    view.useExtent(served.info.bbox);
    showServed(served);
    showSpeeds(served.info.speeds);
  }

  /** Show the problem of a part of the page, or take it back for null. */
  function report(part, problem, again = retry) {
    if (!problem || problem.code === "unauthorized") hideProblem(part);
    if (problem?.code === "unauthorized") askForKey(again);
    else if (problem) showProblem(part, problem, { retry: again, choices: choicesFor(problem) });
  }

  function choicesFor({ code, message, suggestions, candidates }) {
    if (code === "unknown_label")
      return suggestions.map((label) => [label, () => actions.chooseLabel(label)]);
    const pin = pinAtFault(state, message);
    const goTo = (point) => () => actions.move(pin, point, { reveal: true });
    const caption = (match) => [match.text, ...whereabouts(view, match, candidates)].join(", ");
    return [
      ...suggestions.map((address) => [address, goTo({ address })]),
      ...candidates.map((match) => [caption(match), goTo(pointAt(match))]),
    ];
  }

  const ask = latestOnly(async (signal, asked) => {
    const show = (answer) => screen.showAnswer(answer, { ...asked, unfolded: state.unfolded });
    setLoading("answer", (asking = true));
    const reply = await fetchAnswer(asked, signal, show).catch(asProblem);
    signal.throwIfAborted();
    const failed = reply instanceof Problem;
    show(failed ? null : reply);
    report("answer", failed ? reply : null);
    report("routes", reply.trips?.find(({ problem }) => problem)?.problem);
    if (framing && !failed) screen[framing](asked);
    if (!answered) screen.loadRoads();
    [framing, answered] = [null, true];
    setLoading("answer", (asking = false));
  });

  const withOracle = latestOnly(async (signal, name, then) => {
    const isOther = name !== state.served.oracle;
    hideProblem("oracle");
    setLoading("panel", isOther);
    const served = isOther ? await loadServed(name, signal).catch(asProblem) : state.served;
    signal.throwIfAborted();
    setLoading("panel", false);
    if (served instanceof Problem) {
      showServed(state.served);
      return report("oracle", served, () => withOracle(name, then));
    }
    adopt(served);
    then(served);
  });

  /** Any reply may be the first from a new file, which all the rest of the page must follow. */
  function noticeVersion(version) {
    if (version !== state.served.info.version) lookSoon();
  }

  /** A new file, or the clock, can change an answer while the page stands open. */
  const lookAgain = latestOnly(async (signal) => {
    const before = state.served;
    if (document.hidden) return;
    const served = await reloadServed(before, signal).catch(asProblem);
    signal.throwIfAborted();
    if (before !== state.served) return;
    if (served instanceof Problem || served === before) {
      showSpeeds(before.info.speeds);
      if (served === before && minuteOf(state) && !asking) refresh();
      return;
    }
    state = isSameMap(before, served) ? { ...state, served } : stateOn(served, state);
    adopt(served);
    if (!state.camera) framing = "fit";
    writeState(state, { step: false });
    refresh();
  });

  function refresh() {
    // The next click places a missing end. Without a second point, its tool is hidden.
    if (state.along && !state.end && !wasAwaitingEnd) chooseTool("end");
    if (!state.along && !state.end && currentTool() === "end") chooseTool("point");
    wasAwaitingEnd = state.along && !state.end;
    screen.showState(state);
    ask(state);
  }

  function retry() {
    hideProblems();
    screen.loadRoads();
    refresh();
  }

  function change(changes, howToFrame = null) {
    state = { ...state, ...changes };
    framing = howToFrame;
    hideProblem("oracle");
    flash(null);
    writeState(state, { step: true });
    refresh();
  }

  function followUrl(served) {
    state = readState(served);
    framing = state.camera ? null : "fit";
    if (state.camera) view.look(state.camera);
    refresh();
  }

  async function toggleRoad(position) {
    const road = await roadAt(view, position, screen.drawnRoutes(state)).catch(asProblem);
    if (road instanceof Problem) flash(explain(road));
    else if (!road) flash("There is no road there. Click closer to one.");
    else if (state.closed.some(({ way }) => way === road.way)) actions.reopen(road.way);
    else {
      screen.nameRoads([road]);
      change({ closed: [...state.closed, road] });
    }
  }

  view.onClick((position) => {
    const tool = currentTool();
    if (tool === "close") toggleRoad(position);
    else if (tool === "circle") change({ circles: [...state.circles, circleAt(view, position)] });
    else actions.move(tool, pointOf(position));
  });
  view.map.on("moveend", () => {
    state = { ...state, camera: view.camera() };
    writeState(state, { step: false });
  });
  byId("tool").addEventListener("change", () => flash(null));
  byId("fit").addEventListener("click", () => screen.fit(state));
  addEventListener("popstate", () => withOracle(namedOracle(), followUrl));
  document.addEventListener("visibilitychange", () => lookAgain());
  setInterval(() => lookAgain(), LOOK_AGAIN_MS);
  followUrl(first);
}
