// The controls for when a trip starts and how sure its time is, on a file whose model knows.

import { byId, element, showValue } from "./dom.js";
import { shareOfTrips } from "./words.js";

const USUAL_PERCENTILE = 90;

/** The visitor's own time, as a first value for the field. */
function timeNow() {
  const now = new Date();
  return new Date(now - now.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}

/** Return a function that shows a state in the controls. */
export function timingFields(change) {
  const [when, time, sureness] = [byId("when"), byId("at"), byId("percentile")];
  when.addEventListener("change", () => {
    const chosen = time.value && time.validity.valid ? time.value : timeNow();
    change({ at: { usual: null, now: "now", chosen }[when.value] });
  });
  time.addEventListener("change", () => time.validity.valid && change({ at: time.value }));
  sureness.addEventListener("change", () => change({ percentile: Number(sureness.value) || null }));

  function offer(percentile) {
    if ([...sureness.options].some(({ value }) => Number(value) === percentile)) return;
    sureness.append(element("option", { value: percentile }, shareOfTrips(percentile)));
  }
  offer(USUAL_PERCENTILE);

  return ({ at, percentile, served }) => {
    const { speeds } = served.info;
    byId("timing").hidden = !speeds.has_hours && !speeds.has_spread;
    when.hidden = !speeds.has_hours;
    when.value = at === null ? "usual" : at === "now" ? "now" : "chosen";
    when.options[0].text = speeds.at ? "At the speeds’ time" : "At an average hour";
    time.hidden = when.hidden || when.value !== "chosen";
    if (!time.hidden) showValue(time, at);
    sureness.hidden = !speeds.has_spread;
    if (percentile) offer(percentile); // A link may have any.
    sureness.value = percentile ?? "";
  };
}
