// The controls that make up the question, but for its points.

import { byId, showValue } from "./dom.js";
import { labelBox } from "./label-box.js";
import { openAt } from "./requests.js";
import { timingFields } from "./timing.js";

function coverageFields(change) {
  const [box, field] = [byId("cover"), byId("target")];
  let metric, target;
  box.addEventListener("change", () => change({ target: box.checked ? target : null }));
  field.addEventListener("change", () => {
    const typed = Number((field.valueAsNumber * metric.scale).toFixed(2));
    delete field.dataset.shown; // So that the last good target replaces a bad one.
    change({ target: typed > 0 && Number.isFinite(typed) ? typed : target });
  });
  byId("drawn").addEventListener("change", (event) => change({ drawn: event.target.value }));
  return (state) => {
    if (metric !== state.served.metric) target = (metric = state.served.metric).usualTarget;
    target = state.target ?? target;
    box.checked = state.target !== null;
    showValue(field, Number((target / metric.scale).toPrecision(6)));
    byId("target-unit").textContent = metric.unit;
    byId("drawn").hidden = !box.checked;
    byId("drawn").querySelector(`[value=${state.drawn}]`).checked = true;
  };
}

/** Return a function that shows a state in the controls. */
export function questionForm({ change, chooseDirection, chooseLabel, chooseOracle }) {
  const showLabel = labelBox(chooseLabel);
  const showTiming = timingFields(change);
  const showTarget = coverageFields(change);
  byId("direction").addEventListener("change", ({ target }) => chooseDirection(target.value));
  byId("exact").addEventListener("change", ({ target }) => change({ exact: target.checked }));
  byId("open").addEventListener("change", ({ target }) => change({ open: target.checked }));
  const kinds = [...byId("avoid").querySelectorAll("input")];
  byId("avoid").addEventListener("change", () => {
    change({ avoided: kinds.filter(({ checked }) => checked).map(({ value }) => value) });
  });
  byId("oracle").addEventListener("change", ({ target }) => chooseOracle(target.value));

  return (state) => {
    showLabel(state.label ?? "");
    showTiming(state);
    showTarget(state);
    const direction = state.along ? "along" : state.direction;
    byId("direction").querySelector(`[value=${direction}]`).checked = true;
    document.body.classList.toggle("along", state.along);
    byId("end-title").textContent = state.along ? "On the way to" : "Other point";
    byId("exact").checked = state.exact;
    byId("open").checked = state.open;
    byId("open-words").textContent = openAt(state) === "now" ? "Open now" : "Open then";
    for (const kind of kinds) kind.checked = state.avoided.includes(kind.value);
  };
}
