// The box that says what went wrong, and offers a way on.

import { byId, element } from "./dom.js";
import { explain } from "./words.js";

// Asking again would get the same reply.
const LASTING = [
  "ambiguous_address",
  "invalid_request",
  "no_route",
  "off_road",
  "too_large",
  "unknown_address",
  "unknown_facility",
  "unknown_label",
];
// The parts of the page that can fail, most important first, and how their message starts.
const PARTS = {
  oracle: "",
  answer: "",
  routes: "A route did not load. ",
  directions: "The directions did not load. ",
  details: "The details did not load. ",
  coverage: "Coverage did not load. ",
};

const problems = new Map();
let shownWords = "";

/** `choices` are the ways on, each as [words, action]. */
export function showProblem(part, problem, { retry, choices = [] }) {
  const words =
    PARTS[part] + explain(problem) + (choices.length ? " Did you mean one of these?" : "");
  const again = LASTING.includes(problem.code) ? [] : [["Try again", retry]];
  problems.set(part, { words, choices: [...choices, ...again] });
  draw();
}

export function hideProblem(part) {
  if (problems.delete(part)) draw();
}

export function hideProblems() {
  problems.clear();
  draw();
}

function draw() {
  const box = byId("problem");
  const { words = "", choices = [] } =
    problems.get(Object.keys(PARTS).find((part) => problems.has(part))) ?? {};
  const hadFocus = box.contains(document.activeElement);
  const button = ([caption, act]) =>
    element("button", { dir: "auto", onclick: () => act() }, caption);
  box.replaceChildren(element("p", {}, words), ...choices.map(button));
  box.hidden = !words;
  if (hadFocus) (box.querySelector("button") ?? byId("exact")).focus({ preventScroll: true });
  if (words && words !== shownWords) box.scrollIntoView({ block: "nearest" });
  shownWords = words;
}
