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

export const percent = (share) => `${Number((share * 100).toFixed(1))}%`;
export const spaced = (label) => label.replaceAll("_", " ");
export const nameOf = (facility) => facility.name || facility.id;

/** `scale` is the number of the API's units in one `unit`. */
export const METRICS = {
  time: {
    cost: (trip) => duration(trip.duration_s),
    other: (trip) => distance(trip.distance_m),
    plural: "Times",
    unit: "min",
    unitName: "Minutes",
    scale: 60,
    usualTarget: 300,
  },
  distance: {
    cost: (trip) => distance(trip.distance_m),
    other: (trip) => duration(trip.duration_s),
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
