// The terms of `where` that are worth offering for some facilities, made from their tags.

// A term has no escapes, so a key or a value with one of these would change what it means.
const SPECIAL_IN_KEY = /[|!<>=~]/;
const SPECIAL_IN_VALUE = /[|<>=]|^[!~]|^\*$/;
const MAX_VALUE_CHARS = 80;
// `key=*` does not hold for these values.
const ABSENT = ["no", "none", "0"];
// Keys whose value is a count, of which a visitor wants at least so many.
const COUNT_KEY = /^(capacity(:.+)?|socket:[^:]+|beds|rooms|stars)$/;
// Keys that name, place or survey a facility, and say nothing of what it offers.
const RECORD_KEY =
  /(^|[:_])(addr|building|check|contact|created|date|description|email|fax|fixme|hours|image|layer|level|name|note|phone|ref|roof|source|url|website|wiki[a-z]*)($|[:_])/;

/** What the spellings that the service takes for one value have in common. */
const spelling = (text) => text.toLowerCase().replace(/[\s_-]+/g, "_");

/** The service reads a tag as a list, with `;` between its values. */
const valuesOf = (tag) =>
  tag
    .normalize("NFKC")
    .split(";")
    .map((value) => value.trim())
    .filter(Boolean);

/** Return the terms for one key. `lists` has the values of each facility with that key. */
function termsOfKey(key, lists) {
  const terms = new Map();
  const isCount = (value) => COUNT_KEY.test(key) && /^[1-9]\d{0,8}$/.test(value);
  for (const values of lists) {
    for (const [same, value] of new Map(values.map((each) => [spelling(each), each]))) {
      if (SPECIAL_IN_VALUE.test(value) || value.length > MAX_VALUE_CHARS) continue;
      if (!terms.has(same)) terms.set(same, { value, count: 0 });
      terms.get(same).count++;
    }
  }
  const having = (holds) => lists.filter((values) => values.some(holds)).length;
  const isMinor = RECORD_KEY.test(key);
  const named = [...terms.values()].map(({ value, count }) =>
    isCount(value)
      ? { term: `${key}>=${value}`, count: having((each) => Number(each) >= value), isMinor }
      : { term: `${key}=${value}`, count, isMinor },
  );
  const count = having((value) => !ABSENT.includes(value.toLowerCase()));
  const isNeeded = count > 0 && named.every((each) => each.count !== count);
  return isNeeded ? [...named, { term: `${key}=*`, count, isMinor: true }] : named;
}

/**
 * Return [{term, count, isMinor}], the commonest first. `count` is how many of the facilities meet
 * the term. A minor term is offered only to someone who types a part of it.
 */
export function termsOf(facilities) {
  const byKey = new Map();
  for (const [key, tag] of facilities.flatMap(({ tags }) => Object.entries(tags))) {
    if (!key.trim() || SPECIAL_IN_KEY.test(key)) continue;
    if (!byKey.has(key)) byKey.set(key, []);
    byKey.get(key).push(valuesOf(tag));
  }
  return [...byKey]
    .flatMap(([key, lists]) => termsOfKey(key, lists))
    .map((each) => ({ ...each, isMinor: each.isMinor || each.count === facilities.length }))
    .sort((a, b) => a.isMinor - b.isMinor || b.count - a.count || (a.term < b.term ? -1 : 1));
}
