// The filter field, which suggests the tags of the facilities that are left, and the chosen terms.

import { combobox } from "./combobox.js";
import { byId, element, refill } from "./dom.js";
import { termsOf } from "./terms.js";
import { loose } from "./words.js";

const SUGGESTION_COUNT = 8;
const OPERATOR = /[|!<>=~]/;

/** Return {show, offerFrom}. */
export function filterBox({ change }) {
  const input = byId("filter");
  let chosen = [];
  let listing, terms;
  const choose = (where) => change({ where, picked: null }, "reveal");

  async function find(text) {
    const { features = [], total } = (await listing) ?? {};
    if (terms?.features !== features)
      terms = { features, all: termsOf(features.map(({ properties }) => properties)) };
    const fits = ({ term, isMinor }) => (text ? loose(term).includes(loose(text)) : !isMinor);
    const more = total > features.length ? "+" : "";
    return terms.all
      .filter((each) => fits(each) && !chosen.includes(each.term))
      .slice(0, SUGGESTION_COUNT)
      .map(({ term, count }) => ({ text: term, aside: count.toLocaleString("en") + more }));
  }

  combobox(input, {
    find,
    // A whole term stands as it is typed: `level=1` must not become `level=12`.
    completes: (option, text) => !OPERATOR.test(text),
    choose({ text }) {
      input.value = "";
      if (!chosen.includes(text)) choose([...chosen, text]);
    },
  });

  function chip(term) {
    const onclick = () => choose(chosen.filter((each) => each !== term));
    const remove = { "aria-label": `Remove the filter ${term}`, title: term, onclick };
    return element("li", {}, element("button", remove, element("bdi", { class: "name" }, term)));
  }

  return {
    show({ where }) {
      if (where !== chosen) refill(byId("filters"), (chosen = where).map(chip), input);
    },
    /** `reply` is a promise of a page of /facilities, or of a Problem. */
    offerFrom: (reply) => (listing = reply),
  };
}
