// The map's stations, as units and as posts.

import { get } from "../api.js";
import { grouped } from "../grouped.js";
import { nameOf } from "../words.js";

const STATION_LABELS = ["fire_station", "ambulance_station"];
const DESTINATION_LABELS = ["emergency_room", "hospital"];
const MAX_STATIONS = 500; // As many posts as /reposition takes.

async function facilities({ oracle }, label, limit, signal) {
  try {
    return await get({ path: "facilities", parameters: { oracle, label, limit } }, signal);
  } catch (error) {
    if (error.code !== "unknown_label") throw error;
    return { features: [], total: 0 };
  }
}

/** Return the labels on this map for the first `stations`, and for `destinations` after a call. */
export async function usualLabels(served, signal) {
  async function present(labels) {
    const replies = await Promise.all(labels.map((label) => facilities(served, label, 1, signal)));
    return labels.filter((_, at) => replies[at].total);
  }
  const [stations, destinations] = await Promise.all(
    [STATION_LABELS, DESTINATION_LABELS].map(present),
  );
  const fallback = [served.example.label].filter(Boolean);
  return { stations: stations.length ? stations : fallback, destinations };
}

/**
 * Return the `labels` that can be used, their `stations`, and `stationFaults` about the others.
 * A station is a unit: {id, name, at, labels, given}, where `given` goes into requests.
 */
export async function loadStations(served, wanted, signal) {
  const [labels, found, stationFaults] = [[], [], []];
  for (const label of new Set(wanted)) {
    const { features, total } = await facilities(served, label, MAX_STATIONS, signal);
    if (!total) stationFaults.push(`Nothing on this map has the label “${label}”.`);
    else if (found.length + total > MAX_STATIONS) {
      stationFaults.push(`“${label}” would make over ${MAX_STATIONS} stations. Load a table.`);
    } else {
      labels.push(label);
      found.push(...features.map(({ properties }) => ({ ...properties, label })));
    }
  }
  const stations = [...grouped(found, ({ id }) => id).values()].map((same) => {
    const { id, lat, lon, delay_s } = same[0];
    const labels = same.map(({ label }) => label);
    return { id, name: nameOf(same[0]), at: { lat, lon }, labels, given: { lat, lon, delay_s } };
  });
  return { labels, stations, stationFaults };
}
