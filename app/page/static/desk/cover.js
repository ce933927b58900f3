// The cover that the free units give, and the moves that would improve it.

import { asProblem, get, latestOnly, Problem } from "../api.js";
import { areaLayer } from "../areas.js";
import { AREA_BANDS } from "../bands.js";
import { limitOf, showLegend } from "../coverage.js";
import { byId, element, setLoading, showValue } from "../dom.js";
import { percent, sentence, spaced } from "../words.js";
import { line, routeWords } from "./calls.js";
import { fetchRoute, labelsOf, unitBody } from "./plan.js";
import { counted } from "./units.js";

/** Units wait at the stations. Without stations, they wait where any unit started. */
const postsOf = ({ stations, units }) =>
  stations.length
    ? stations
    : units.map(({ given: { lat, lon, address }, ...unit }) => {
        return { ...unit, name: `${unit.name}’s place`, given: { lat, lon, address } };
      });

const facilityBody = ({ id, given }) => ({ id, ...given });

/** Return the `share` of road in reach of the units (null on too large a map), and its `areas`. */
async function fetchCover({ target }, units, signal) {
  const body = { facilities: units.map(facilityBody), direction: "from", skip_unusable: true };
  const limits = AREA_BANDS.map(({ upTo }) => upTo * target);
  const ask = (path, more) =>
    get({ path, body: { ...body, ...more } }, signal).catch((error) => {
      if (error.code !== "too_large") throw error;
      return { share: null, features: null };
    });
  const [{ share }, { features }] = await Promise.all([
    ask("coverage", { max_cost: target, limit: 1 }),
    ask("areas", { max_cost: limits }),
  ]);
  return { share, areas: features };
}

/** Return the reply of /reposition. Each move has its `unit` and `post` in full, and its route. */
async function fetchMoves(state, units, maxMoves, signal) {
  const posts = postsOf(state);
  const body = {
    units: units.map(unitBody),
    posts: posts.map(facilityBody),
    max_cost: state.target,
    max_moves: maxMoves,
  };
  const reply = await get({ path: "reposition", body }, signal);
  const inFull = async (move) => {
    const unit = units.find(({ id }) => id === move.unit);
    const post = posts.find(({ id }) => id === move.post);
    return { ...move, unit, post, ...(await fetchRoute(state, unit, post.given, signal)) };
  };
  return { ...reply, moves: await Promise.all(reply.moves.map(inFull)) };
}

function movesNote({ moves, gap, note, skipped, after: estimate }, after) {
  const share = after?.share ? percent(after.share) : `about ${percent(estimate.share)}`;
  return [
    moves.length
      ? `After ${counted(moves.length, "move")} the cover is ${share}.`
      : !gap && "No move would add cover.",
    gap && `The best moves may cover up to ${percent(gap)} more.`,
    skipped.length && `Left out: ${skipped.map(({ id }) => id).join(", ")}.`,
    note && sentence(note),
  ]
    .filter(Boolean)
    .join(" ");
}

export function coverPanel(view, layers, { change, report }) {
  const showAreas = areaLayer(view);
  const [tick, target, maxMoves] = ["cover", "target", "max-moves"].map(byId);
  let metric;
  let covers = {}; // `before` and `after` the moves.

  const changeTarget = () =>
    target.reportValidity() && change({ target: target.valueAsNumber * metric.scale });
  tick.onchange = () => (tick.checked ? changeTarget() : change({ target: null }));
  target.onchange = changeTarget;
  maxMoves.onchange = () => maxMoves.reportValidity() && change({});
  byId("cover-label").onchange = ({ target }) => change({ coverLabel: target.value });
  byId("drawn").onchange = drawAreas;

  function drawAreas() {
    const cover = covers[byId("drawn").querySelector(":checked").value] ?? covers.before;
    showAreas(cover?.areas ?? []);
  }

  /** Return the label of the units that count, or "" for all. */
  function showControls(state) {
    if (state.target !== null || metric !== state.served.metric) {
      ({ metric } = state.served);
      showValue(
        target,
        Number(((state.target ?? metric.usualTarget) / metric.scale).toPrecision(6)),
      );
    }
    byId("target-unit").textContent = metric.unit;
    tick.checked = state.target !== null;
    byId("cover-parts").hidden = !tick.checked;
    const [select, labels] = [byId("cover-label"), ["", ...labelsOf(state.units)]];
    if (String([...select.options].map(({ value }) => value)) !== String(labels)) {
      const option = (value) => element("option", { value }, spaced(value) || "any unit");
      select.replaceChildren(...labels.map(option));
    }
    return (select.value = labels.includes(state.coverLabel) ? state.coverLabel : "");
  }

  function showMoves(moves, note) {
    const moveLine = (move) =>
      line(
        "move",
        `${move.unit.name} → ${move.post.name}`,
        metric.cost(move),
        routeWords(move, metric),
      );
    byId("moves").replaceChildren(...moves.map(moveLine));
    byId("moves-note").textContent = note;
    byId("drawn").hidden = !covers.after;
    layers.showMoves(moves);
    drawAreas();
  }

  function showShare({ share, areas }, state, units, label) {
    const who = counted(units.length, `free ${spaced(label)}${label && " "}unit`);
    const rest = ` of the map’s road length is within ${limitOf(state)} of ${who}.`;
    if (share === null) byId("share").textContent = "This map is too large for one total.";
    else byId("share").replaceChildren(element("strong", {}, percent(share)), rest);
    showLegend({ ...state, direction: "from", drawn: "areas", label: `free ${label || "unit"}` });
    byId("legend").hidden = !areas;
  }

  function clear() {
    covers = {};
    showMoves([], "");
    byId("share").replaceChildren();
    byId("legend").hidden = true;
  }

  async function load(state, units, label, signal) {
    const before = await fetchCover(state, units, signal);
    covers = { before };
    showShare(before, state, units, label);
    showMoves([], "");
    if (!units.length || !(maxMoves.valueAsNumber > 0)) return;
    const reply = await fetchMoves(state, units, maxMoves.valueAsNumber, signal);
    const posted = new Map(reply.moves.map(({ unit, post }) => [unit.id, post.given]));
    const moved = units.map(({ id, given }) => ({ id, given: posted.get(id) ?? given }));
    const after = posted.size ? await fetchCover(state, moved, signal) : null;
    covers = { before, after };
    showMoves(reply.moves, movesNote(reply, after));
  }

  /** `plan` is null while it loads, and a Problem if it failed. */
  return latestOnly(async (signal, state, plan) => {
    const label = showControls(state);
    const isWanted = state.target !== null && !(plan instanceof Problem);
    setLoading("coverage", isWanted);
    report("coverage", null);
    if (!isWanted) return clear();
    if (!plan) return;
    const units = plan.free.filter(({ labels }) => !label || labels.includes(label));
    const earlier = covers;
    const problem = await load(state, units, label, signal).catch(asProblem);
    signal.throwIfAborted();
    if (covers === earlier) clear();
    report("coverage", problem);
    setLoading("coverage", false);
  });
}
