// The server's oracles: what is known of each, and the control that switches between them.

import { asProblem, get } from "./api.js";
import { byId, element } from "./dom.js";
import { describeMap, METRICS, oracleTitle } from "./words.js";

const infoRequest = (oracle) => ({ path: "info", parameters: { oracle } });

/** A file without addresses refuses to look one up. */
async function findsAddresses(oracle, { format_version: format }, { lat, lon }, signal) {
  if (format < 3) return false;
  const reply = await get({ path: "reverse", parameters: { oracle, lat, lon } }, signal).catch(
    asProblem,
  );
  return !["invalid_request", "not_found"].includes(reply.code);
}

/**
 * Return {oracle, oracles, info, example, metric, hasAddresses}. An unknown name gets the first
 * oracle.
 */
export async function loadServed(name, signal) {
  const { oracles } = await get({ path: "oracles", parameters: { oracle: null } }, signal);
  const oracle = oracles.slice(1).some((each) => each.name === name) ? name : null;
  const [info, example] = await Promise.all([
    get(infoRequest(oracle), signal),
    get({ path: "page/example", parameters: { oracle } }, signal),
  ]);
  const hasAddresses = await findsAddresses(oracle, info, example, signal);
  return { oracle, oracles, info, example, metric: METRICS[info.metric], hasAddresses };
}

/** Whether two files differ in no more than their speeds. */
export const isSameMap = (one, two) =>
  [
    (info) => info.built_at,
    (info) => info.source,
    (info) => info.metric,
    (info) => info.counts.facilities,
  ].every((read) => read(one.info) === read(two.info));

/** Return what the server has now in the place of `served`: the same object if it is unchanged. */
export async function reloadServed(served, signal) {
  const latest = { ...served, info: await get(infoRequest(served.oracle), signal) };
  if (latest.info.version === served.info.version) return served;
  return isSameMap(served, latest) ? latest : loadServed(served.oracle, signal);
}

export function showServed({ oracle, oracles, info, example, hasAddresses }) {
  byId("about").textContent = describeMap(info);
  document.body.classList.toggle("no-facilities", example.label === null);
  document.body.classList.toggle("with-addresses", hasAddresses);
  byId("point-title").textContent = hasAddresses ? "Address, corner or place" : "Point (lat, lon)";
  // A file of the first format has no street names.
  byId("directions").hidden = info.format_version < 2;
  const select = byId("oracle");
  const option = (each) => element("option", { value: each.name }, oracleTitle(each));
  select.replaceChildren(...oracles.map(option));
  select.value = oracle ?? oracles[0].name;
  select.hidden = oracles.length < 2;
}
