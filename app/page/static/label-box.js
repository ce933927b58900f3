// The label field: a combobox that suggests the map's own labels.

import { asProblem, get, latestOnly } from "./api.js";
import { byId, element } from "./dom.js";

const SUGGESTION_COUNT = 8;

/** Leave out `amenity=cafe` where `cafe` finds as many. */
function withoutTwins(labels) {
  const counts = new Map(labels.map(({ label, count }) => [label, count]));
  return labels.filter(({ label, count }) => counts.get(label.split("=")[1]) !== count);
}

export function labelBox(onChoice) {
  const [input, list] = [byId("label"), byId("labels")];
  let chosen = "";
  let offered = [];
  let active = -1;

  function activate(index) {
    active = index;
    [...list.children].forEach((option, at) => option.setAttribute("aria-selected", at === index));
    if (index < 0) input.removeAttribute("aria-activedescendant");
    else input.setAttribute("aria-activedescendant", list.children[index].id);
  }

  const previous = () => (active > 0 ? active : offered.length) - 1;

  function offer(labels) {
    offered = labels;
    const option = ({ label, count }, index) =>
      element(
        "li",
        { id: `label-${index}`, role: "option", onclick: () => choose(label) },
        element("span", {}, label),
        element("small", {}, count.toLocaleString("en")),
      );
    list.replaceChildren(...labels.map(option));
    list.hidden = !labels.length;
    input.setAttribute("aria-expanded", !list.hidden);
    activate(-1);
  }

  // Closing goes through here too, so that a late reply cannot open the list again.
  const suggest = latestOnly(async (signal, q) => {
    if (q === null) return offer([]);
    const parameters = { q, limit: 4 * SUGGESTION_COUNT };
    const { labels = [] } = await get({ path: "labels", parameters }, signal).catch(asProblem);
    offer(withoutTwins(labels).slice(0, SUGGESTION_COUNT));
    if (q && offered[0]?.label.startsWith(q.toLowerCase())) activate(0); // Enter completes it.
  });

  function choose(label) {
    suggest(null);
    input.value = label || chosen;
    if (input.value !== chosen) onChoice(input.value);
  }

  input.addEventListener("input", () => {
    activate(-1);
    suggest(input.value.trim());
  });
  input.addEventListener("focus", () => input.select());
  input.addEventListener("click", () => list.hidden && suggest(""));
  input.addEventListener("blur", () => choose(input.value.trim()));
  list.addEventListener("mousedown", (event) => event.preventDefault()); // Or the input blurs.
  input.addEventListener("keydown", (event) => {
    if (event.isComposing) return;
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step && list.hidden) suggest(input.value === chosen ? "" : input.value.trim());
    else if (step) activate(step > 0 ? (active + 1) % offered.length : previous());
    else if (event.key === "Enter") choose(offered[active]?.label ?? input.value.trim());
    else if (event.key === "Escape") choose(chosen);
    else return;
    event.preventDefault();
  });

  return function show(label) {
    if (label !== chosen) input.value = chosen = label;
  };
}
