// The box that says what went wrong, and offers a way on.

import { byId, element } from "./dom.js";
import { explain } from "./words.js";

const LASTING = ["off_road", "unknown_label", "unknown_facility", "no_route", "invalid_request"];

export function hideProblem() {
  byId("problem").hidden = true;
}

export function showProblem(problem, { retry, chooseLabel }) {
  const buttons = problem.suggestions.map((label) =>
    element("button", { onclick: () => chooseLabel(label) }, label),
  );
  const words = explain(problem) + (buttons.length ? " Did you mean one of these?" : "");
  if (!LASTING.includes(problem.code)) {
    buttons.push(element("button", { onclick: () => retry() }, "Try again"));
  }
  byId("problem").replaceChildren(element("p", {}, words), ...buttons);
  byId("problem").hidden = false;
}
