// Asking the daemon. Every address is relative, so the page works under any path.
import { redraw, state } from "./state.js";
import { sentence } from "./text.js";

const PATIENCE_MS = 30000;
const MOST_TRIES = 8;
const AWAY = "amr2 does not answer. Check that it is running, and that this device is on its network.";
const SIGNED_OUT =
  "You are no longer signed in. Reload the page. If the browser then asks for a password, give amr2's token.";
const TOO_LARGE = "That is too large for the proxy in front of amr2. Raise its limit, or send a smaller file.";

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export const newId = () =>
  [...crypto.getRandomValues(new Uint8Array(16))].map((byte) => byte.toString(16).padStart(2, "0")).join("");

// fetch() refuses a URL with a password in it, which a relative one could inherit.
export function address(path, query = {}) {
  const url = new URL(path.replace(/^\//, ""), location.origin + location.pathname);
  for (const [key, value] of Object.entries(query)) {
    if (value !== "" && value !== null && value !== undefined) url.searchParams.set(key, value);
  }
  return url.href;
}

// A failure is an Error with a sentence for the user. It has `isAway` if the daemon did not answer,
// `isOutdated` if another page came first, and `reply` with what the daemon said.
export async function ask(path, options = {}, tries = 1) {
  const { method = "GET", query, json, file, patienceMs = PATIENCE_MS } = options;
  const headers = { "X-Requested-With": "amr2", ...(json && { "Content-Type": "application/json" }) };
  const stopper = new AbortController();
  const timer = setTimeout(() => stopper.abort(), patienceMs);
  let reply, text;
  try {
    reply = await fetch(address(path, query), {
      method,
      headers,
      body: json ? JSON.stringify(json) : file,
      cache: "no-store",
      signal: stopper.signal,
    });
    text = await reply.text();
  } catch {
    const doubt =
      method !== "GET" && stopper.signal.aborted
        ? " It may still have made the change, so look before you try again."
        : "";
    throw Object.assign(new Error(AWAY + doubt), { isAway: true, reply: {} });
  } finally {
    clearTimeout(timer);
  }
  if (reply.status === 429 && tries < MOST_TRIES) return pause(1000).then(() => ask(path, options, tries + 1));
  const said = parsed(text);
  if (reply.ok && said !== undefined) return said;
  const message =
    reply.status === 401 ? SIGNED_OUT : (sentence(said?.error) ?? (reply.status === 413 ? TOO_LARGE : null));
  throw Object.assign(new Error(message ?? AWAY), {
    isAway: !message,
    isOutdated: reply.status === 409,
    reply: said ?? {},
  });
}

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

export const post = (path, json = {}, more = {}) => ask(path, { method: "POST", json, ...more });

// Answers can overtake each other. One is kept only if no later question has been answered.
let asked = 0;
const answered = {};

export function keep(name, value, turn = ++asked) {
  if (turn < (answered[name] ?? 0)) return;
  answered[name] = turn;
  state.known[name] = value;
  redraw();
}

// Fetches NAME.json into `state.known[NAME]`.
export async function load(name, options) {
  const turn = ++asked;
  keep(name, await ask(`${name}.json`, options), turn);
  return state.known[name];
}

// After a change. If this fails, the next look at the daemon says so.
export const reload = (...names) => Promise.all(names.map((name) => load(name).catch(() => {})));
