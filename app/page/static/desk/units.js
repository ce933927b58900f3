// The units: where they come from, what each is doing, and which could not be used.

import { latestOnly, Problem } from "../api.js";
import { byId, element, refill, setLoading } from "../dom.js";
import { labelBox } from "../label-box.js";
import { sentence, spaced } from "../words.js";
import { TableError } from "./csv.js";
import { readTable } from "./table.js";

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** Return a function that gives a unit's state as [class name, words]. */
export function statusIn({ busy }, plan) {
  const calls = new Map(plan?.trips.map(({ unit, call }) => [unit.id, call]));
  const skipped = new Set(plan?.skipped.map(({ id }) => id));
  return ({ id }) => {
    if (busy.includes(id)) return ["out", "busy"];
    if (skipped.has(id)) return ["out", "left out"];
    return calls.has(id) ? ["sent", `to call ${calls.get(id)}`] : ["free", "free"];
  };
}

function showFaults(faults) {
  const box = byId("unit-faults");
  box.hidden = !faults.length;
  // An alert is read out again whenever it is filled.
  if (box.textContent === faults.join("")) return;
  box.replaceChildren(...faults.map((fault) => element("p", {}, fault)));
}

export function unitPanel({ chooseStations, useTable, setBusy, report }) {
  let shown;
  let refusal = null; // Why the last file was not loaded.

  const showLabel = labelBox((label) => {
    showLabel("");
    byId("label").value = "";
    chooseStations([...shown.state.labels, label]);
  });

  const load = latestOnly(async (signal, file) => {
    setLoading("units", true);
    const table = await readTable(file, signal).catch((error) => error);
    signal.throwIfAborted();
    setLoading("units", false);
    refusal = table instanceof TableError ? `${file.name} was not loaded. ${table.message}` : null;
    if (refusal) show(shown.state, shown.plan);
    else if (table instanceof Problem) report("oracle", table, () => load(file));
    else if (table instanceof Error) throw table;
    else useTable(table);
  });
  byId("table").onchange = ({ target }) => {
    if (target.files.length) load(target.files[0]);
    target.value = ""; // Or the same file, once mended, could not be chosen again.
  };
  byId("drop-table").onclick = () => {
    refusal = null;
    byId("table").focus();
    useTable(null);
  };

  function chip(label, _, labels) {
    const onclick = () => chooseStations(labels.filter((each) => each !== label));
    const button = { "aria-label": `Remove the stations of ${spaced(label)}`, onclick };
    return element("li", {}, element("button", button, `${spaced(label)} ×`));
  }

  function row(unit, [kind, words], isBusy) {
    const onchange = ({ target }) => setBusy(unit.id, target.checked);
    const box = element("input", {
      type: "checkbox",
      "aria-label": `${unit.name} is busy`,
      onchange,
    });
    box.checked = isBusy;
    const about = [words, unit.labels.map(spaced).join(", "), unit.note].filter(Boolean);
    return element(
      "li",
      {},
      element("span", { class: `unit ${kind}` }),
      element("p", {}, element("bdi", {}, unit.name), element("small", {}, about.join(" · "))),
      element("label", { class: "check" }, box, "Busy"),
    );
  }

  function show(state, plan) {
    const { units, table, labels, busy, stationFaults } = state;
    if (!shown && !units.length) byId("fleet").open = true;
    shown = { state, plan };
    const source = table ? `from ${table.name}` : `at the map’s stations`;
    const free = plan ? `, ${plan.free.length} free` : "";
    byId("fleet-summary").textContent = units.length
      ? `${counted(units.length, "unit")} ${source}${free}`
      : "No units yet: add stations or load a table";
    byId("drop-table").hidden = !table;
    refill(byId("station-labels"), labels.map(chip), byId("label"));
    const statusOf = statusIn(state, plan);
    const rows = units.map((unit) => row(unit, statusOf(unit), busy.includes(unit.id)));
    refill(byId("unit-list"), rows, byId("table"));
    const skipped = (plan?.skipped ?? []).map(
      ({ id, detail }) => `${plan.units.get(id)?.name ?? id} is left out. ${sentence(detail)}`,
    );
    showFaults([refusal, ...stationFaults, ...(table?.faults ?? []), ...skipped].filter(Boolean));
    byId("unit-note").textContent = table?.notes.join(" ") ?? "";
  }
  return show;
}
