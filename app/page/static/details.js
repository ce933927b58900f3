// A facility's address, hours and contacts, and then the rest of its tags.

import { element } from "./dom.js";

const joined = (parts, gap) => parts.filter(Boolean).join(gap);

function address([full, own, street, place, number, postcode, city]) {
  const lines = [joined([street ?? place, number], " "), joined([postcode, city], " ")];
  return full ?? own ?? joined(lines, ", ");
}

const first = (values) => values.find(Boolean);

function phone(values) {
  const text = first(values);
  const number = text.split(/[;,]/)[0].replace(/[\s()./-]/g, "");
  return /^\+?\d{3,}$/.test(number) ? element("a", { href: `tel:${number}` }, text) : text;
}

/** Anyone can edit the map, so only a web address becomes a link. */
function website(values) {
  const text = first(values);
  const link = { href: text, target: "_blank", rel: "noopener noreferrer" };
  return /^https?:\/\/\S+$/i.test(text) ? element("a", link, text) : text;
}

const ADDRESS = ["street", "place", "housenumber", "postcode", "city"].map((key) => `addr:${key}`);
const FIELDS = [
  ["Address", ["addr:full", "address", ...ADDRESS], address],
  ["Hours", ["opening_hours"], first],
  ["Phone", ["phone", "contact:phone"], phone],
  ["Website", ["website", "contact:website"], website],
  ["Operator", ["operator"], first],
  ["Wheelchair", ["wheelchair"], first],
];

function table(rows) {
  const cells = ([term, value]) => [element("dt", {}, term), element("dd", { dir: "auto" }, value)];
  return element("dl", {}, ...rows.flatMap(cells));
}

export function detailsOf({ id, tags }) {
  const rest = new Map(Object.entries(tags));
  const known = FIELDS.flatMap(([term, keys, format]) => {
    const values = keys.map((key) => rest.get(key) || undefined);
    for (const key of keys) rest.delete(key);
    return values.some(Boolean) ? [[term, format(values)]] : [];
  });
  const others = [["id", id], ...rest];
  if (!known.length) return table(others);
  const more = element("details", {}, element("summary", {}, "Other tags"), table(others));
  return element("div", {}, table(known), more);
}
