// A text field with a list of suggestions, for mouse, finger and keyboard.

import { latestOnly } from "./api.js";
import { byId, element } from "./dom.js";

/**
 * `find(text, signal)` returns the options, each with a `text` and an `aside`. `choose` gets an
 * option, or {text} for what was typed. If `completes(option, text)` holds for the first option,
 * that option stands for the typed text. Return a function that shows a value in the field.
 */
export function combobox(input, { find, choose, completes = null }) {
  const list = byId(input.getAttribute("aria-controls"));
  let shown = "";
  let isEdited = false;
  let offered = [];
  let active = -1;

  function activate(index) {
    active = index;
    [...list.children].forEach((option, at) => option.setAttribute("aria-selected", at === index));
    if (index < 0) return input.removeAttribute("aria-activedescendant");
    input.setAttribute("aria-activedescendant", list.children[index].id);
    list.children[index].scrollIntoView({ block: "nearest" });
  }

  const previous = () => (active > 0 ? active : offered.length) - 1;

  function offer(options) {
    offered = options;
    const item = (option, index) =>
      element(
        "li",
        { id: `${list.id}-${index}`, role: "option", onclick: () => accept(option) },
        element("span", { dir: "auto" }, option.text),
        element("small", {}, option.aside),
      );
    list.replaceChildren(...options.map(item));
    list.hidden = !options.length;
    input.setAttribute("aria-expanded", !list.hidden);
    activate(-1);
  }

  // Closing goes through here too, so that a late reply cannot open the list again.
  const suggest = latestOnly(async (signal, text, { andAccept = false } = {}) => {
    if (text === null) return offer([]);
    const options = await find(text, signal);
    signal.throwIfAborted();
    const isCompleted = text && options.length && completes?.(options[0], text);
    if (andAccept) return accept(isCompleted ? options[0] : { text });
    offer(options);
    if (isCompleted) activate(0);
  });

  /** Null puts back the value that was shown. */
  function accept(option) {
    suggest(null);
    isEdited = false;
    input.value = option?.text ?? shown;
    if (option) choose(option);
  }

  function finish() {
    const text = input.value.trim();
    if (active >= 0) accept(offered[active]);
    else if (!text) accept(null);
    else if (!isEdited) suggest(null);
    else if (completes)
      suggest(text, { andAccept: true }); // Quick fingers beat the suggestions.
    else accept({ text });
  }

  const typed = () => (isEdited ? input.value.trim() : "");
  input.addEventListener("input", () => {
    isEdited = true;
    activate(-1);
    suggest(typed());
  });
  input.addEventListener("focus", () => input.select());
  input.addEventListener("click", () => list.hidden && suggest(typed()));
  // A switch to another window blurs the field too, but leaves it the active element.
  input.addEventListener("blur", () => document.activeElement === input || finish());
  list.addEventListener("mousedown", (event) => event.preventDefault()); // Or the input blurs.
  input.addEventListener("keydown", (event) => {
    if (event.isComposing) return;
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step && list.hidden) suggest(typed());
    else if (step) activate(step > 0 ? (active + 1) % offered.length : previous());
    else if (event.key === "Enter") finish();
    else if (event.key === "Escape") accept(null);
    else return;
    event.preventDefault();
  });

  return function show(text) {
    if (text === shown) return; // Leave alone what is being typed.
    shown = text;
    accept(null);
  };
}
