// Where the speeds came from and how old they are. The map's own need no remark.

import { byId } from "./dom.js";
import { age, mapTime } from "./words.js";

const STALE_AFTER_S = 15 * 60;

export function showSpeeds({ at, model, feed_modified_at: fedAt }) {
  const ageS = fedAt ? Math.max(0, (Date.now() - Date.parse(fedAt)) / 1000) : 0;
  const stale = ageS > STALE_AFTER_S;
  const sentences = [
    fedAt && `${stale ? "Speeds may be stale" : "Live speeds"}: the feed is ${age(ageS)} old.`,
    at ? `Speeds are for ${mapTime(at)}.` : model && `Speeds follow ${model}.`,
  ].filter(Boolean);
  const line = byId("speeds");
  line.textContent = sentences.join(" ");
  line.classList.toggle("stale", stale);
  line.hidden = !sentences.length;
}
