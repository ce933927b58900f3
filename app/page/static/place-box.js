// A field for a point. It takes coordinates, and an address if the oracle's file has addresses.

import { asProblem, get, latestOnly } from "./api.js";
import { combobox } from "./combobox.js";
import { byId } from "./dom.js";
import { formatPoint, parsePoint } from "./state.js";
import { describeMatch, distance, KINDS } from "./words.js";

const SUGGESTION_COUNT = 6;
const TYPING_PAUSE_MS = 120;
const NEAR_M = 500; // An address that is further from a pin says nothing of where it is.
const COMPASS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];
const START_OF_COORDINATES = /^[-+]?\d+\.\d*([\s,;]+[-+]?[\d.]*)?$/;

/** A match as a question's point. Its position tells it from others with the same text. */
export const pointAt = ({ text, lat, lon }) => ({ address: text, lat, lon });

/** Which of a question's points an error about an address speaks of. The first is read first. */
export function pinAtFault({ point, end }, message) {
  const isQuoted = (address) => message.includes(`'${address}'`);
  return end?.address && (!point.address || (isQuoted(end.address) && !isQuoted(point.address)))
    ? "end"
    : "point";
}

/** `name` is "point" or "end". Return {show, showMatch}. */
export function placeBox(name, view, { move }) {
  const [input, note] = [byId(name), byId(`${name}-note`)];
  let hasAddresses = false;
  let described;

  async function find(q, signal) {
    if (!hasAddresses || !q || START_OF_COORDINATES.test(q)) return [];
    await new Promise((resume) => setTimeout(resume, TYPING_PAUSE_MS));
    const parameters = { q, limit: SUGGESTION_COUNT, ...view.camera().centre };
    const { results = [] } = await get({ path: "geocode", parameters }, signal).catch(asProblem);
    const aside = (match) => [KINDS[match.kind], ...whereabouts(view, match, results)].join(", ");
    return results.map((match) => ({
      text: match.text,
      aside: aside(match),
      point: pointAt(match),
    }));
  }

  function choose({ text, point }) {
    point ??=
      parsePoint(text) ?? (hasAddresses && !START_OF_COORDINATES.test(text) && { address: text });
    if (point) return move(name, point, { reveal: true });
    input.setCustomValidity("Give latitude and longitude in degrees, such as 60.17, 24.94.");
    input.reportValidity();
  }

  const showText = combobox(input, { find, choose });
  input.addEventListener("input", () => input.setCustomValidity(""));

  /** Say where coordinates are. An address waits for the match in its answer. */
  const describe = latestOnly(async (signal, point) => {
    note.textContent = "";
    if (!hasAddresses || !point || point.address) return;
    const { results = [] } = await get({ path: "reverse", parameters: point }, signal).catch(
      asProblem,
    );
    const metres = (match) => view.map.distance(view.place(point), view.place(match));
    const near = results.find((match) => metres(match) <= NEAR_M);
    if (near) note.textContent = `Near ${near.text}`;
  });

  return {
    show({ [name]: point, served }) {
      ({ hasAddresses } = served);
      showText(point?.address ?? formatPoint(point, " ") ?? "");
      const wanted = JSON.stringify([point, served.info.built_at]);
      if (wanted === described) return;
      described = wanted;
      input.setCustomValidity("");
      describe(point);
    },
    showMatch(match, { [name]: point }) {
      if (point?.address) note.textContent = match ? describeMatch(match, point.address) : "";
    },
  };
}

/** Where a match lies from the middle of the map: [] unless another match has the same text. */
export function whereabouts({ map, place }, match, matches) {
  if (matches.filter(({ text }) => text === match.text).length < 2) return [];
  const [middle, at] = [map.getCenter(), place(match)];
  const step = map.project(at).subtract(map.project(middle));
  const eighths = Math.round((4 * Math.atan2(step.x, -step.y)) / Math.PI);
  return [`${distance(map.distance(middle, at))} ${COMPASS.at(eighths)}`];
}
