// The calls: a card for each, with its needs and the units that should go.

import { Problem } from "../api.js";
import { byId, element, refill } from "../dom.js";
import { placeBox, pointAt, whereabouts } from "../place-box.js";
import { formatPoint } from "../state.js";
import {
  describeMatch,
  distance,
  duration,
  explain,
  nameOf,
  percent,
  sentence,
  spaced,
} from "../words.js";
import { labelsOf } from "./plan.js";
import { counted } from "./units.js";

const PRIORITIES = [1, 2, 3, 4, 5];
const MAX_NEED = 99;
const NOTABLE_SNAP_M = 50;

const needWords = (need) => (need === "any" ? "any unit" : spaced(need));

/** One line of a card or of the moves: a name, a cost, and a remark under them. */
export const line = (kind, name, cost, remark) =>
  element(
    "li",
    { class: `line ${kind}` },
    element("bdi", { class: "who" }, name),
    element("span", { class: "cost" }, cost),
    element("small", {}, remark),
  );

/** A route's second figure, or its failure. */
export const routeWords = ({ route, problem }, metric) =>
  problem
    ? "the route did not load"
    : [metric.other(route), route.ferry_s && "by ferry"].filter(Boolean).join(", ");

function answerLines(card, plan, { metric }) {
  const sentLine = (sent) => {
    const trip = plan.trips.find(({ unit }) => unit.id === sent.unit);
    const remarks = [
      needWords(sent.need),
      routeWords(trip, metric),
      trip.unit.given.delay_s && `sets off after ${duration(trip.unit.given.delay_s)}`,
      sent.snap_m >= NOTABLE_SNAP_M && `${distance(sent.snap_m)} from a road`,
    ];
    return line("sent", trip.unit.name, metric.cost(sent), remarks.filter(Boolean).join(" · "));
  };
  const unmetLine = ([need, count]) =>
    line("unmet", `Unmet: ${count} × ${needWords(need)}`, "", "No such unit is free and in reach.");
  const backupLine = (next) =>
    line(
      "aside",
      `Backup, ${needWords(next.need)}: ${plan.units.get(next.unit).name}`,
      metric.cost(next),
    );
  return [
    ...card.assigned.map(sentLine),
    ...Object.entries(card.unmet).map(unmetLine),
    ...card.backups.map(backupLine),
    card.then && line("aside", `Then to ${nameOf(card.then.facility)}`, metric.cost(card.then)),
  ].filter(Boolean);
}

function cardNote({ point, note, then }, call) {
  return [
    call.then && !then && `no ${spaced(call.then)} can be reached from here`,
    point.address && describeMatch(point.address, call.point.address),
    point.snap_m >= NOTABLE_SNAP_M && `the road is ${distance(point.snap_m)} from the call`,
    note,
  ]
    .filter(Boolean)
    .map(sentence)
    .join(" ");
}

function summary({ cards, trips, epsilon, note }, { metric }) {
  if (!cards.size) return "No calls yet. Add one here, or click the map.";
  const all = [...cards.values()];
  const unmet = all.flatMap((card) => Object.values(card.unmet ?? {})).reduce((a, b) => a + b, 0);
  const failed = all.filter(({ error }) => error).length;
  const bound = epsilon ? `at most ${percent(epsilon)} above the best possible` : "exact";
  return [
    `${counted(trips.length, "unit")} to send, and ${counted(unmet, "need")} unmet.`,
    failed && `${counted(failed, "call")} without an answer.`,
    `${metric.plural} are ${bound}.`,
    note && sentence(note),
  ]
    .filter(Boolean)
    .join(" ");
}

/** A card lasts as long as its call, so that an answer never disturbs what is being typed. */
function callCard(id, view, { editCall, removeCall, pick }) {
  let call, described;
  const title = element("bdi", { class: "name" });
  const badge = element("span", { class: "call" }, id);
  const picker = element("button", { class: "pick", onclick: () => pick(id) }, badge, title);
  const remove = {
    class: "link",
    "aria-label": `Remove call ${id}`,
    onclick: () => removeCall(id),
  };
  const fields = element("div", { class: "row option" });
  const [lines, note] = [element("ul"), element("p", { class: "note" })];
  const fault = element("div", { class: "problem", role: "alert", hidden: "" });
  const heading = element("div", { class: "heading" }, picker, element("button", remove, "Remove"));
  const node = element("li", { role: "group", "aria-label": `Call ${id}` });
  node.append(heading, fields, fault, lines, note);

  function needField(label) {
    function onchange({ target }) {
      if (!target.reportValidity()) return;
      const needs = [...new Map(call.needs).set(label, target.valueAsNumber)];
      editCall(id, { needs: new Map(needs.filter(([, count]) => count > 0)) });
    }
    const value = call.needs.get(label) ?? "";
    const limits = { type: "number", min: 0, max: MAX_NEED, placeholder: 0, inputmode: "numeric" };
    const input = element("input", { ...limits, value, onchange });
    return element("label", { class: "check" }, input, element("bdi", {}, spaced(label)));
  }

  function choice(field, name, options) {
    const onchange = () => editCall(id, { [field]: options[select.selectedIndex][0] });
    const items = options.map(([, words]) => element("option", {}, words));
    const select = element("select", { "aria-label": name, onchange }, ...items);
    select.selectedIndex = options.findIndex(([value]) => value === call[field]);
    return select;
  }

  function showFields({ units, usual }) {
    const labels = [...new Set([...labelsOf(units), ...call.needs.keys()])];
    const onward = [...new Set([...usual.destinations, call.then].filter(Boolean))];
    if (described === (described = JSON.stringify([labels, onward]))) return;
    const priorities = PRIORITIES.map((each) => [each, `Priority ${each}`]);
    const ends = [[null, "Ends there"], ...onward.map((each) => [each, `Then ${spaced(each)}`])];
    const all = [
      labels.length && element("span", {}, "Needs"),
      ...labels.map(needField),
      element(
        "div",
        { class: "row" },
        choice("priority", "Priority", priorities),
        onward.length && choice("then", "After the call", ends),
      ),
    ];
    refill(fields, all.filter(Boolean), picker);
  }

  function showFault(error) {
    fault.hidden = !error;
    if (!error) return refill(fault, [], picker);
    const problem = new Problem(error);
    const { suggestions, candidates } = problem;
    const button = (words, point) =>
      element("button", { dir: "auto", onclick: () => editCall(id, { point }) }, words);
    const caption = (match) => [match.text, ...whereabouts(view, match, candidates)].join(", ");
    const choices = [
      ...(error.code === "unknown_address" ? suggestions : []).map((address) =>
        button(address, { address }),
      ),
      ...candidates.map((match) => button(caption(match), pointAt(match))),
    ];
    const words = explain(problem) + (choices.length ? " Did you mean one of these?" : "");
    refill(fault, [element("p", {}, words), ...choices], picker);
  }

  function show(latest, state, plan) {
    call = latest;
    title.textContent = title.title = call.point.address ?? formatPoint(call.point, " ");
    picker.setAttribute("aria-pressed", state.picked === id);
    showFields(state);
    const card = plan?.cards.get(id);
    const isAnswered = card && !card.error;
    showFault(card?.error);
    lines.replaceChildren(...(isAnswered ? answerLines(card, plan, state.served) : []));
    note.textContent = isAnswered ? cardNote(card, call) : "";
  }
  return { node, show };
}

export function callPanel(view, actions) {
  const box = placeBox("point", view, {
    move(_, point) {
      byId("point").value = "";
      actions.addCall(point);
    },
  });
  let cards = new Map();

  return function show(state, plan) {
    const { served, calls } = state;
    box.show({ served, point: null });
    byId("point-title").textContent = served.hasAddresses
      ? "Add a call at an address, corner or place"
      : "Add a call at a point (lat, lon)";
    byId("exact").checked = state.exact;
    cards = new Map(calls.map(({ id }) => [id, cards.get(id) ?? callCard(id, view, actions)]));
    for (const call of calls) cards.get(call.id).show(call, state, plan);
    const hadFocus = byId("calls").contains(document.activeElement);
    // The newest call is first, next to the field that added it.
    const nodes = [...cards.values()].map(({ node }) => node).reverse();
    refill(byId("calls"), nodes, byId("point"));
    if (hadFocus && document.activeElement === document.body) byId("point").focus();
    const words = plan ? summary(plan, served) : "";
    if (byId("answer-note").textContent !== words) byId("answer-note").textContent = words;
  };
}
