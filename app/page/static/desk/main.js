// The desk's state, the actions that change it, and the questions that each change asks.

import { asProblem, latestOnly, Problem, queryString, useOracle, watchVersions } from "../api.js";
import { byId, element, ignoreRepeatedPresses, setLoading } from "../dom.js";
import { pointOf } from "../geo.js";
import { askForKey, recallKey } from "../key.js";
import { createMap, L } from "../map.js";
import { hideProblem, hideProblems, showProblem } from "../problem.js";
import { loadServed, reloadServed } from "../served.js";
import { showSpeeds } from "../speeds.js";
import { formatPoint, namedOracle, readState } from "../state.js";
import { describeMap, oracleTitle } from "../words.js";
import { callPanel } from "./calls.js";
import { coverPanel } from "./cover.js";
import { deskLayers } from "./layers.js";
import { fetchPlan } from "./plan.js";
import { loadStations, usualLabels } from "./stations.js";
import { unitPanel } from "./units.js";

const LOOK_AGAIN_MS = 30_000;
const LOOK_AT_MOST_EVERY_MS = 1000;

// A call is {id, point, needs, priority, then}. `table` is null while the stations are the units.
let state = { served: null, calls: [], table: null, busy: [], picked: null, coverLabel: "" };
let plan = null;
let callCount = 0;

const actions = {
  change,
  report,
  addCall(point) {
    const id = String(++callCount);
    const call = { id, point, needs: new Map(), priority: 1, then: null };
    change({ calls: [...state.calls, call], picked: id });
  },
  editCall: (id, changes) =>
    change({ calls: state.calls.map((call) => (call.id === id ? { ...call, ...changes } : call)) }),
  removeCall: (id) => change({ calls: state.calls.filter((call) => call.id !== id) }),
  pick(picked) {
    state = { ...state, picked };
    show();
    layers.reveal(state, plan);
  },
  setBusy(id, isBusy) {
    const others = state.busy.filter((each) => each !== id);
    change({ busy: isBusy ? [...others, id] : others });
  },
  chooseStations: (labels) => open(state.served.oracle, { labels }),
  useTable(table) {
    change({ table, busy: [] });
    layers.fit(state, null);
  },
};

const view = createMap();
const layers = deskLayers(view, actions, (version) => noticeVersion(version));
const showUnits = unitPanel(actions);
const showCalls = callPanel(view, actions);
const showCover = coverPanel(view, layers, actions);

/** Show the problem of a part of the page, or take it back for null. */
function report(part, problem, again = retry, choices = []) {
  if (!problem || problem.code === "unauthorized") hideProblem(part);
  if (problem?.code === "unauthorized") askForKey(again);
  else if (problem) showProblem(part, problem, { retry: again, choices });
}

function retry() {
  hideProblems();
  layers.loadRoads();
  ask();
}

/** The link holds the view, and never a call or a unit. */
function writeLink() {
  const { served, labels, target, exact } = state;
  const { zoom, centre } = view.camera();
  const oracle = served.oracle;
  const map = `${zoom}@${formatPoint(centre)}`;
  const query = queryString({ oracle, label: labels, exact: exact || null, coverage: target, map });
  history.replaceState(null, "", `#${query}`);
}

function show() {
  showUnits(state, plan);
  showCalls(state, plan);
  layers.show(state, plan);
}

const ask = latestOnly(async (signal) => {
  setLoading("answer", true);
  showCover(state, null);
  const reply = await fetchPlan(state, signal).catch(asProblem);
  signal.throwIfAborted();
  const isNew = !plan?.cards.has(state.picked);
  plan = reply instanceof Problem ? null : reply;
  show();
  showCover(state, reply);
  report("answer", plan ? null : reply);
  report("routes", plan?.trips.find(({ problem }) => problem)?.problem);
  if (isNew) layers.reveal(state, plan);
  setLoading("answer", false);
});

function change(changes) {
  state = { ...state, ...changes };
  state.units = state.table?.units ?? state.stations;
  hideProblem("oracle");
  writeLink();
  show();
  ask();
}

function showOracle({ oracle, oracles, info }) {
  byId("about").textContent = describeMap(info);
  byId("map-page").href = `./#${queryString({ oracle })}`;
  const select = byId("oracle");
  const option = (each) => element("option", { value: each.name }, oracleTitle(each));
  select.replaceChildren(...oracles.map(option));
  select.value = oracle ?? oracles[0].name;
  select.hidden = oracles.length < 2;
  showSpeeds(info.speeds);
}

/**
 * Load an oracle and its stations, and keep the calls and the table. Without `labels` the usual
 * stations are taken. With `isLink` the rest of the view comes from the URL.
 */
const open = latestOnly(async (signal, name, { labels = [], isLink = false, served } = {}) => {
  const before = state.served;
  setLoading("panel", true);
  async function load() {
    served ??= before?.oracle === name ? before : await loadServed(name, signal);
    const usual = served === before ? state.usual : await usualLabels(served, signal);
    const chosen = labels.length || (served === before && !isLink) ? labels : usual.stations;
    const found = await loadStations(served, chosen, signal);
    // Another map may have none of the stations that were chosen on this one.
    const isLost = before && served !== before && !found.labels.length;
    const instead = isLost && (await loadStations(served, usual.stations, signal));
    return { served, usual, ...found, ...instead, stationFaults: found.stationFaults };
  }
  const loaded = await load().catch(asProblem);
  signal.throwIfAborted();
  setLoading("panel", false);
  if (loaded instanceof Problem) {
    if (before) showOracle(before);
    return report("oracle", loaded, () => open(name, { labels, isLink }));
  }

  useOracle(served.oracle);
  view.useExtent(served.info.bbox);
  showOracle(served);
  for (const id of ["units", "answer", "coverage", "fit"]) byId(id).hidden = false;
  const { camera, target, exact } = isLink ? readState(served) : state;
  const isOtherUnit = !isLink && target !== null && served.metric !== before.metric;
  if (served.oracle !== before?.oracle) plan = null;
  change({ ...loaded, exact, target: isOtherUnit ? served.metric.usualTarget : target });
  if (camera) view.look(camera);
  else if (served.info.source !== before?.info.source) layers.fit(state, null);
  layers.loadRoads();
});

/** A new file, as with live speeds, changes the answers while the page stands open. */
const lookAgain = latestOnly(async (signal) => {
  const before = state.served;
  if (!before || document.hidden || byId("panel").ariaBusy === "true") return;
  const served = await reloadServed(before, signal).catch(asProblem);
  signal.throwIfAborted();
  if (before !== state.served) return;
  if (served instanceof Problem || served === before) showSpeeds(before.info.speeds);
  else open(served.oracle, { labels: state.labels, served });
});
const lookSoon = L.Util.throttle(() => lookAgain(), LOOK_AT_MOST_EVERY_MS);
const noticeVersion = (version) => version === state.served?.info.version || lookSoon();

function followLink() {
  const labels = new URLSearchParams(location.hash.slice(1)).getAll("label").filter(Boolean);
  return open(namedOracle(), { labels, isLink: true });
}

recallKey();
ignoreRepeatedPresses(byId("panel"));
watchVersions(noticeVersion);
view.onClick((position) => state.served && actions.addCall(pointOf(position)));
view.map.on("moveend", () => state.served && writeLink());
byId("oracle").onchange = ({ target }) => open(target.value, { labels: state.labels });
byId("exact").onchange = ({ target }) => change({ exact: target.checked });
byId("fit").onclick = () => layers.fit(state, plan);
addEventListener("popstate", followLink);
document.addEventListener("visibilitychange", () => lookAgain());
setInterval(() => lookAgain(), LOOK_AGAIN_MS);
followLink();
