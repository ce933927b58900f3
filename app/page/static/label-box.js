// The label field, which suggests the map's own labels.

import { asProblem, get } from "./api.js";
import { combobox } from "./combobox.js";
import { byId } from "./dom.js";
import { loose } from "./words.js";

const SUGGESTION_COUNT = 8;

/** Leave out `amenity=cafe` where `cafe` finds as many. */
function withoutTwins(labels) {
  const counts = new Map(labels.map(({ label, count }) => [label, count]));
  return labels.filter(({ label, count }) => counts.get(label.split("=")[1]) !== count);
}

async function find(q, signal) {
  const parameters = { q, limit: 4 * SUGGESTION_COUNT };
  const { labels = [] } = await get({ path: "labels", parameters }, signal).catch(asProblem);
  return withoutTwins(labels)
    .slice(0, SUGGESTION_COUNT)
    .map(({ label, count }) => ({ text: label, aside: count.toLocaleString("en") }));
}

export function labelBox(onChoice) {
  let chosen;
  const show = combobox(byId("label"), {
    find,
    completes: (option, text) => loose(option.text).startsWith(loose(text)),
    choose: ({ text }) => text === chosen || onChoice(text),
  });
  return (label) => show((chosen = label));
}
