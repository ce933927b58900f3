// Requests to the service. Both the page and the worker use this.

// Relative to this file, so that a proxy may put the service under any path.
const ROOT = new URL("../../", import.meta.url);
const BUSY_RETRIES = 2;
const BUSY_WAIT_MS = 1000;
const PATIENCE_MS = 15_000;
const LONG_PATIENCE_MS = 45_000;
const LONG_PATHS = ["areas", "coverage", "page/example", "reposition", "roads"];

let apiKey = "";
export const currentKey = () => apiKey;
export function useKey(key) {
  apiKey = key;
}

let oracle = null; // The server's first needs no name.
export const currentOracle = () => oracle;
export function useOracle(name) {
  oracle = name;
}

let onVersion = () => {};
/** Call `listener(version)` for each reply from the current oracle, with its file's version. */
export function watchVersions(listener) {
  onVersion = listener;
}

export class Problem extends Error {
  constructor({ code, detail, suggestions = [], candidates = [] }) {
    super(detail);
    this.code = code;
    this.suggestions = suggestions;
    this.candidates = candidates;
  }
}

/** Arrays repeat their name, and null is left out. Harmless punctuation stays readable. */
export function queryString(parameters) {
  const pairs = Object.entries(parameters).flatMap(([name, values]) =>
    [values ?? []].flat().map((value) => [name, value]),
  );
  return String(new URLSearchParams(pairs)).replace(/%(2F|2C|3A|3D|40)/g, decodeURIComponent);
}

export function urlOf({ path, parameters = {} }) {
  const query = queryString({ oracle, ...parameters });
  return ROOT.origin + ROOT.pathname + path + (query && `?${query}`);
}

async function send(request, signal) {
  // A header holds bytes, and the service compares them with the key's UTF-8.
  const bytes = String.fromCharCode(...new TextEncoder().encode(apiKey));
  const headers = apiKey ? { "X-API-Key": bytes } : {};
  const asked = { oracle, ...request.parameters }.oracle;
  const timeout = new AbortController();
  const patienceMs = LONG_PATHS.includes(request.path) ? LONG_PATIENCE_MS : PATIENCE_MS;
  const timer = setTimeout(() => timeout.abort(), patienceMs);
  const either = AbortSignal.any([timeout.signal, signal].filter(Boolean));
  // A stored reply may be from an older file, so the browser must always check its ETag.
  const options = { headers, signal: either, cache: "no-cache" };
  if (request.body) {
    Object.assign(options, { method: "POST", body: JSON.stringify(request.body) });
    headers["Content-Type"] = "application/json";
  }
  const reply = await fetch(urlOf(request), options).catch(() => null);
  const body = await reply?.json().catch(() => null);
  clearTimeout(timer);
  signal?.throwIfAborted();
  if (!body && timeout.signal.aborted) throw new Problem({ code: "no_reply" });
  if (!reply) throw new Problem({ code: "unreachable" });
  const version = reply.headers.get("X-Oracle-Version");
  if (version && asked === oracle) onVersion(version);
  if (reply.ok && body) return body;
  throw new Problem(body?.code ? body : { code: "unreadable", detail: `HTTP ${reply.status}` });
}

/** Return the reply, or throw a Problem. Never returns once `signal` is aborted. */
export async function get(request, signal) {
  for (let retries = 0; ; retries++) {
    try {
      return await send(request, signal);
    } catch (error) {
      if (error.code !== "busy" || retries === BUSY_RETRIES) throw error;
      await new Promise((resume) => setTimeout(resume, BUSY_WAIT_MS));
    }
  }
}

/** Wrap `task(signal, …)` so that each call aborts the one before, whose reply is then stale. */
export function latestOnly(task) {
  let controller;
  return async (...values) => {
    controller?.abort();
    const { signal } = (controller = new AbortController());
    try {
      await task(signal, ...values);
    } catch (error) {
      if (!signal.aborted) throw error;
    }
  };
}

/** For `catch`: hand on a Problem as a value, and let anything else go on rising. */
export function asProblem(error) {
  if (error instanceof Problem) return error;
  throw error;
}
