// Coverage: the share of road within the target, the legend, and the coloured roads or areas.

import { asProblem, get, latestOnly, Problem } from "./api.js";
import { AREA_BANDS, BANDS, OUT_OF_REACH } from "./bands.js";
import { byId, element, setLoading } from "./dom.js";
import { areasRequest, coverageRequest, minuteOf, timing, withParameters } from "./requests.js";
import { percent, spaced, timingWords } from "./words.js";

const NO_COLOURS = { request: null, target: null };

export const limitOf = ({ target, served: { metric } }) =>
  `${Number((target / metric.scale).toPrecision(6))} ${metric.unit}`;

export function showLegend(state, catchments) {
  const { target, direction, label, drawn } = state;
  const { metric } = state.served;
  const amount = (multiple) => Number(((multiple * target) / metric.scale).toPrecision(3));
  const entry = ({ upTo, colour }, index) => {
    const from = amount(BANDS[index - 1]?.upTo ?? 0);
    return [colour, upTo === Infinity ? `over ${from}` : `${from}–${amount(upTo)}`];
  };
  const entries = {
    roads: [...BANDS.map(entry), [OUT_OF_REACH, "no route"]],
    areas: AREA_BANDS.map(entry),
    catchments,
  };
  const item = ([colour, words]) => {
    const swatch = element("i");
    swatch.style.background = colour;
    return element("li", {}, swatch, element("bdi", {}, words));
  };
  byId("bands").replaceChildren(...entries[drawn].map(item));
  byId("legend-title").textContent =
    drawn === "catchments"
      ? `A colour for each ${spaced(label)}, as far as ${limitOf(state)}`
      : `${metric.unitName} ${direction} the nearest ${spaced(label)}`;
  byId("legend-title").append(timingWords({ percentile: timing(state).percentile }));
  byId("legend").className = `floating of-${drawn}`;
  byId("legend").hidden = false;
}

function showShare({ share, share_without_exclusions: before }, state) {
  const rest = ` of the map’s road length is within ${limitOf(state)}${timingWords(timing(state))}.`;
  byId("share").replaceChildren(element("strong", {}, percent(share)), rest);
  byId("share-note").textContent =
    before === null ? "" : `With none busy it is ${percent(before)}.`;
}

export function coveragePanel(roads, showAreas, { report }) {
  function clear(note = "") {
    roads.show(NO_COLOURS);
    showAreas([]);
    byId("legend").hidden = true;
    byId("share").replaceChildren();
    byId("share-note").textContent = note;
  }

  return latestOnly(async (signal, state) => {
    setLoading("coverage", state.target !== null);
    if (state.target === null) {
      report("coverage", null);
      return clear();
    }
    const request = coverageRequest(state);
    const [totals, areas] = await Promise.all([
      get(withParameters(request, { limit: 1 }), signal).catch(asProblem),
      state.drawn === "roads" ? null : get(areasRequest(state), signal).catch(asProblem),
    ]);
    setLoading("coverage", false);
    const problem = [areas, totals.code !== "too_large" && totals].find(
      (each) => each instanceof Problem,
    );
    report("coverage", problem);
    if (problem) return clear();
    if (!(totals instanceof Problem)) showShare(totals, state);
    else clear("This map is too large for one total. Roads are coloured as far as you zoom in.");
    const catchments = showAreas(areas?.features ?? [], state);
    // A road's cost does not depend on the target, so a new target needs only new paint.
    const costs = withParameters(request, { max_cost: 0 });
    const minute = minuteOf(state);
    roads.show(areas ? NO_COLOURS : { request: { ...costs, minute }, target: state.target });
    showLegend(state, catchments);
  });
}
