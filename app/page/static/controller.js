// The state, the actions that change it, and the question that each change asks.

import { fetchAnswer } from "./answer.js";
import { asProblem, get, latestOnly, Problem, useOracle } from "./api.js";
import { circleAt } from "./circles.js";
import { byId } from "./dom.js";
import { pointOf } from "./geo.js";
import { currentTool, flash } from "./hint.js";
import { askForKey } from "./key.js";
import { createMap } from "./map.js";
import { hideProblem, showProblem } from "./problem.js";
import { roadAt } from "./road-picker.js";
import { createScreen } from "./screen.js";
import { infoRequest, loadServed, showServed } from "./served.js";
import { showSpeeds } from "./speeds.js";
import { namedOracle, readState, stateOn, writeState } from "./state.js";
import { explain } from "./words.js";

const LOOK_AGAIN_MS = 30_000;

export function run(first) {
  let state = readState(first);
  let [asking, answered] = [false, false];
  let framing = null; // How to move the map once there is an answer: "fit" or "reveal".

  const actions = {
    change,
    chooseLabel: (label) => change({ label, picked: null }, "reveal"),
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
    resize(circle, radius) {
      const circles = state.circles.map((each) => (each === circle ? { ...each, radius } : each));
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
  const screen = createScreen(view, actions);

  function adopt(served) {
    useOracle(served.oracle);
    view.useExtent(served.info.bbox);
    showServed(served);
    showSpeeds(served.info.speeds);
    if (!byId("tool").querySelector(":checked").offsetParent) {
      byId("tool").querySelector("input").checked = true;
    }
  }

  function report(problem, again) {
    if (problem.code === "unauthorized") askForKey(again);
    else showProblem(problem, { retry: again, chooseLabel: actions.chooseLabel });
  }

  const ask = latestOnly(async (signal, asked) => {
    byId("answer").setAttribute("aria-busy", (asking = true));
    const reply = await fetchAnswer(asked, signal).catch(asProblem);
    signal.throwIfAborted();
    const failed = reply instanceof Problem;
    screen.showAnswer(failed ? null : reply, { ...asked, unfolded: state.unfolded });
    hideProblem();
    if (failed) report(reply, retry);
    if (framing && !failed) screen[framing](asked);
    if (!answered) screen.loadRoads();
    [framing, answered] = [null, true];
    byId("answer").setAttribute("aria-busy", (asking = false));
  });

  const withOracle = latestOnly(async (signal, name, then) => {
    if (name === state.served.oracle) return then(state.served);
    const served = await loadServed(name, signal).catch(asProblem);
    signal.throwIfAborted();
    if (served instanceof Problem) {
      showServed(state.served);
      return report(served, () => withOracle(name, then));
    }
    adopt(served);
    then(served);
  });

  /** New speeds, or the clock, can change an answer while the page stands open. */
  async function lookAgain() {
    const { served } = state;
    if (document.hidden || document.body.classList.contains("leaflet-dragging")) return;
    const info = await get(infoRequest(served.oracle)).catch(asProblem);
    if (served !== state.served) return;
    const isNew = !(info instanceof Problem) && info.version !== served.info.version;
    if (isNew) state = { ...state, served: { ...served, info } };
    showSpeeds(state.served.info.speeds);
    if (isNew || (state.open && !(info instanceof Problem))) refresh();
  }

  function refresh() {
    screen.showState(state);
    ask(state);
  }

  function retry() {
    screen.loadRoads();
    refresh();
  }

  function change(changes, howToFrame = null) {
    state = { ...state, ...changes };
    framing = howToFrame;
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
    const road = await roadAt(view, position).catch(asProblem);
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
  document.addEventListener("visibilitychange", lookAgain);
  setInterval(lookAgain, LOOK_AGAIN_MS);
  followUrl(first);
}
