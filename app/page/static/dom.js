// Building elements. Strings only ever become text nodes, so a name cannot become markup.

export const byId = (id) => document.getElementById(id);

/** Attributes named `on…` are listeners. Children that are not truthy are left out. */
export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else node.setAttribute(name, value);
  }
  node.append(...children.filter(Boolean));
  return node;
}

/** While a part of the panel is loading, the style sheets fade what it shows and say "Loading". */
export const setLoading = (id, isLoading) => byId(id).setAttribute("aria-busy", isLoading);

/** Set a field only when its value in the state changes, so that typing is left alone. */
export function showValue(input, value) {
  if (input.dataset.shown !== String(value) && input.value !== String(value)) input.value = value;
  input.dataset.shown = value;
}

/** Replace a list's items, and keep the keyboard's place. Items that stay are not touched. */
export function refill(list, items, fallback) {
  const stops = () => [...list.querySelectorAll("button, input")];
  const focused = document.activeElement;
  const place = stops().indexOf(focused);
  for (const old of [...list.children]) if (!items.includes(old)) old.remove();
  items.forEach(
    (item, at) => list.children[at] === item || list.insertBefore(item, list.children[at] ?? null),
  );
  if (place < 0 || focused === document.activeElement) return;
  (stops()[place] ?? stops().at(-1) ?? fallback).focus({ preventScroll: true });
}

/**
 * A button's row often goes when it is pressed, and the next takes its place. The second half of
 * a double click, or a key that is held down, must not press that one too.
 */
export function ignoreRepeatedPresses(container) {
  let wasOnButton = false;
  function onClick(event) {
    if (event.detail < 2) wasOnButton = Boolean(event.target.closest("button"));
    else if (wasOnButton) {
      event.preventDefault();
      event.stopPropagation();
    }
  }
  container.addEventListener("click", onClick, { capture: true });
  container.addEventListener("keydown", (event) => {
    if (event.repeat && event.key === "Enter") event.preventDefault();
  });
}
