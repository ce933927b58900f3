// Coverage: the share of road within the target, the legend, and the colours on the roads.

import { asProblem, get, latestOnly, Problem } from "./api.js";
import { BANDS, OUT_OF_REACH } from "./bands.js";
import { byId, element } from "./dom.js";
import { coverageRequest, withParameters } from "./requests.js";
import { explain, percent, spaced } from "./words.js";

function showLegend({ target, direction, label }, metric) {
  const amount = (multiple) => Number(((multiple * target) / metric.scale).toPrecision(3));
  const entries = BANDS.map(({ upTo, colour }, index) => {
    const from = amount(BANDS[index - 1]?.upTo ?? 0);
    return [colour, upTo === Infinity ? `over ${from}` : `${from}–${amount(upTo)}`];
  });
  const item = ([colour, words]) => {
    const swatch = element("i");
    swatch.style.background = colour;
    return element("li", {}, swatch, words);
  };
  byId("bands").replaceChildren(...[...entries, [OUT_OF_REACH, "no route"]].map(item));
  byId("legend-title").textContent = `${metric.unitName} ${direction} the nearest ${spaced(label)}`;
}

function showShare(totals, { target, closed }, metric) {
  const { share, share_without_exclusions: before } = totals;
  const limit = `${Number((target / metric.scale).toPrecision(6))} ${metric.unit}`;
  const rest = ` of the map’s road length is within ${limit}.`;
  byId("share").replaceChildren(element("strong", {}, percent(share)), rest);
  const notes = [
    before !== null && `With none busy it is ${percent(before)}.`,
    closed.length && "Coverage counts closed roads as open.",
  ];
  byId("share-note").textContent = notes.filter(Boolean).join(" ");
}

export function coveragePanel(roads, metric) {
  function clear(note = "") {
    roads.show({ request: null, target: null });
    byId("legend").hidden = true;
    byId("share").replaceChildren();
    byId("share-note").textContent = note;
  }

  return latestOnly(async (signal, state) => {
    byId("coverage").setAttribute("aria-busy", state.target !== null);
    if (state.target === null) return clear();
    const request = coverageRequest(state);
    const totals = await get(withParameters(request, { limit: 1 }), signal).catch(asProblem);
    byId("coverage").setAttribute("aria-busy", false);
    if (!(totals instanceof Problem)) showShare(totals, state, metric);
    else if (totals.code !== "too_large") return clear(explain(totals));
    else clear("This map is too large for one total. Roads are coloured as far as you zoom in.");
    // A road's cost does not depend on the target, so a new target needs only new paint.
    roads.show({ request: withParameters(request, { max_cost: 0 }), target: state.target });
    showLegend(state, metric);
    byId("legend").hidden = false;
  });
}
