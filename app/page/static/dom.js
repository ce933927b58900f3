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

/** Replace a list's items, and keep the keyboard's place in it. */
export function refill(list, items, fallback) {
  const stops = () => [...list.querySelectorAll("button, input")];
  const place = stops().indexOf(document.activeElement);
  list.replaceChildren(...items);
  if (place >= 0) (stops()[place] ?? stops().at(-1) ?? fallback).focus({ preventScroll: true });
}
