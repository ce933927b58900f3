// The state, the actions that change it, and the question that each change asks.

import { fetchAnswer } from "./answer.js";
import { asProblem, latestOnly, Problem } from "./api.js";
import { byId } from "./dom.js";
import { pointOf } from "./geo.js";
import { currentTool, flash } from "./hint.js";
import { askForKey } from "./key.js";
import { createMap } from "./map.js";
import { hideProblem, showProblem } from "./problem.js";
import { roadAt } from "./road-picker.js";
import { createScreen } from "./screen.js";
import { readState, writeState } from "./state.js";
import { explain, METRICS } from "./words.js";

export function run(info, example) {
  let state = readState(example);
  let [asking, answered] = [false, false];
  let framing = null; // How to move the map once there is an answer: "fit" or "reveal".

  const actions = {
    change,
    chooseLabel: (label) => change({ label, picked: null }, "reveal"),
    pick: (picked) => change({ picked }, "reveal"),
    move: (pin, to, { reveal } = {}) => change({ [pin]: to, picked: null }, reveal && "reveal"),
    // A drag asks again as soon as the last answer is in, and leaves no trace in the history.
    preview: (pin, to) => asking || ask({ ...state, [pin]: to, picked: null }),
    free: (id) => change({ busy: state.busy.filter((each) => each !== id) }),
    reopen: (way) => change({ closed: state.closed.filter((each) => each.way !== way) }),
    markBusy(facility) {
      screen.remember(facility);
      change({ busy: [...new Set([...state.busy, facility.id])] }, "reveal");
    },
  };
  const view = createMap(info);
  if (state.camera) view.look(state.camera);
  const screen = createScreen(view, METRICS[info.metric], actions);

  const ask = latestOnly(async (signal, asked) => {
    byId("answer").setAttribute("aria-busy", (asking = true));
    const reply = await fetchAnswer(asked, signal).catch(asProblem);
    signal.throwIfAborted();
    const failed = reply instanceof Problem;
    screen.showAnswer(failed ? null : reply, asked);
    hideProblem();
    if (reply.code === "unauthorized") askForKey(retry);
    else if (failed) showProblem(reply, { retry, chooseLabel: actions.chooseLabel });
    if (framing && !failed) screen[framing](asked);
    if (!answered) screen.loadRoads();
    [framing, answered] = [null, true];
    byId("answer").setAttribute("aria-busy", (asking = false));
  });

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

  function followUrl() {
    state = readState(example);
    framing = state.camera ? null : "fit";
    if (state.camera) view.look(state.camera);
    refresh();
  }

  async function toggleRoad(position) {
    const road = await roadAt(view, position).catch(asProblem);
    if (road instanceof Problem) flash(explain(road));
    else if (!road) flash("There is no road there. Click closer to one.");
    else if (state.closed.some(({ way }) => way === road.way)) actions.reopen(road.way);
    else change({ closed: [...state.closed, road] });
  }

  view.onClick((position) => {
    if (currentTool() === "close") toggleRoad(position);
    else actions.move(currentTool(), pointOf(position));
  });
  view.map.on("moveend", () => {
    state = { ...state, camera: view.camera() };
    writeState(state, { step: false });
  });
  byId("tool").addEventListener("change", () => flash(null));
  byId("fit").addEventListener("click", () => screen.fit(state));
  addEventListener("popstate", followUrl);
  followUrl();
}
