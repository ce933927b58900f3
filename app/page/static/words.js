// Numbers and errors in plain words.

export function duration(seconds) {
  const whole = Math.round(seconds);
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min${whole % 60 ? ` ${whole % 60} s` : ""}`;
  const minutes = Math.round(whole / 60);
  return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
}

export function distance(metres) {
  if (Math.round(metres) < 1000) return `${Math.round(metres)} m`;
  return `${(metres / 1000).toFixed(metres < 10_000 ? 2 : 1)} km`;
}

export function age(seconds) {
  if (seconds < 60) return "under a minute";
  if (seconds < 2 * 86_400) return duration(60 * Math.floor(seconds / 60));
  return `${Math.floor(seconds / 86_400)} days`;
}

const WALL_CLOCK = new Intl.DateTimeFormat("en-GB", {
  dateStyle: "medium",
  timeStyle: "short",
  timeZone: "UTC",
});

/** The time as it is written, which is the map's own, wherever the visitor is. */
export const mapTime = (at) => WALL_CLOCK.format(new Date(`${at.slice(0, 16)}Z`));

export const shareOfTrips = (percentile) =>
  percentile === 90 ? "Nine trips in ten" : `${percentile}% of trips`;

/** The end of a sentence about times, such as ", for nine trips in ten, leaving now". */
export function timingWords({ at, percentile }) {
  const share = percentile ? `, for ${shareOfTrips(percentile).toLowerCase()}` : "";
  return share + (at ? `, leaving ${at === "now" ? at : `on ${mapTime(at)}`}` : "");
}

export const KINDS = {
  house: "house",
  interpolated: "estimated house number",
  block: "block",
  corner: "corner",
  place: "place",
  street: "street",
  locality: "town or district",
};
const EXACT_KINDS = ["house", "corner", "place"];
const EXACT_WITHIN_M = 50;

export const isInexact = ({ kind, radius_m }) =>
  !EXACT_KINDS.includes(kind) || radius_m > EXACT_WITHIN_M;

/** What an address was taken to be. Nothing needs saying of an exact match with the same text. */
export function describeMatch(match, asked) {
  const doubt = isInexact(match)
    ? ` (${KINDS[match.kind] ?? match.kind}, within ${distance(match.radius_m)})`
    : "";
  return doubt || match.text !== asked ? `Found ${match.text}${doubt}` : "";
}

export const percent = (share) => `${Number((share * 100).toFixed(1))}%`;
export const sentence = (text) => text[0].toUpperCase() + text.slice(1).replace(/\.?$/, ".");
export const spaced = (label) => label.replaceAll("_", " ");
export const nameOf = (facility) => facility.name || facility.id;

/** Without case, accents or the marks between words, so that "fire st" starts "fire_station". */
export const loose = (text) =>
  text
    .normalize("NFKD")
    .toLowerCase()
    .replace(/[\p{M}\s_-]/gu, "");

/** `scale` is the number of the API's units in one `unit`. */
export const METRICS = {
  time: {
    cost: (trip) => duration(trip.duration_s),
    other: (trip) => distance(trip.distance_m),
    detour: (stop) => `+${duration(stop.detour_s)}`,
    toStop: (stop) => duration(stop.to_stop_s),
    direct: (answer) => duration(answer.direct_s),
    field: "duration_s",
    plural: "Times",
    unit: "min",
    unitName: "Minutes",
    scale: 60,
    usualTarget: 300,
  },
  distance: {
    cost: (trip) => distance(trip.distance_m),
    other: (trip) => duration(trip.duration_s),
    detour: (stop) => `+${distance(stop.detour_m)}`,
    toStop: (stop) => distance(stop.to_stop_m),
    direct: (answer) => distance(answer.direct_m),
    field: "distance_m",
    plural: "Distances",
    unit: "km",
    unitName: "Kilometres",
    scale: 1000,
    usualTarget: 2000,
  },
};

const PROFILES = { car: "by car", foot: "on foot", bike: "by bike", emergency: "on blue lights" };
export const describeMap = ({ source, profile }) => `${source} · ${PROFILES[profile] ?? profile}`;

export function oracleTitle({ name, profile }) {
  const words = name === profile && PROFILES[profile];
  return words ? words[0].toUpperCase() + words.slice(1) : name;
}

const EXPLANATIONS = {
  unreachable: "The service did not answer. Check that it is running and that you are online.",
  no_reply: "The service is taking too long to answer.",
  timeout: "The service is taking too long to answer.",
  unknown_address: "That address is not on this map.",
  ambiguous_address: "That address fits more than one place.",
  internal_error: "The service failed to answer.",
  unreadable: "The service is not answering properly at the moment.",
  busy: "The service is too busy at the moment.",
  unauthorized: "The service needs a valid API key.",
  off_road: "There is no road near that point. Choose a point closer to the roads on the map.",
  unknown_label: "Nothing on this map has that label.",
  unknown_facility: "A facility that is marked busy is not on this map. Clear it below.",
  no_route: "No legal route joins these points. One-way streets or closed roads may part them.",
};

export function explain({ code, message }) {
  if (code === "off_road" && message.includes("swapped")) {
    return "There is no road near that point. Latitude and longitude look swapped.";
  }
  // The service ends with this advice to programmers when it does not know an id.
  const [fault, advice] = message.split(". To go on without it");
  if (advice && code === "invalid_request") {
    const way = fault.match(/way\/-?\d+(?=,? which)/)?.[0];
    return `A road that is marked closed${way ? `, ${way},` : ""} is not on this map. Reopen it below.`;
  }
  return EXPLANATIONS[code] ?? `The service could not answer: ${fault}.`;
}
