// One event stream, for the variables that the page is showing.

import { parse, request } from "./api.js";

const SILENCE_MS = 2000;
const RETRY_MS = 1000;

// Tells of `status`, `values`, `causes`, `lost`, `unauthorized` and `changed` (a reload, or a return after a loss).
const events = new EventTarget();

/** @type {Map<string, Map<string, Watcher[]>>} */
const groups = new Map();
/** @type {Map<string, Reading>} */
const latest = new Map();
/** @type {AbortController | null} */
let connection = null;
let isLost = false;
/** @type {number | null} */
let reloads = null;

/** @param {string} name @param {(detail: any) => unknown} act @param {AbortSignal} [signal] */
export const on = (name, act, signal) =>
  events.addEventListener(name, (event) => act(/** @type {CustomEvent} */ (event).detail), { signal });

/** @param {string} name @param {unknown} [detail] */
export const tell = (name, detail) => events.dispatchEvent(new CustomEvent(name, { detail }));

/** Takes the place of the earlier watchers of `group`. @param {string} group @param {Watcher[]} watchers */
export function watch(group, watchers) {
  groups.set(
    group,
    Map.groupBy(watchers, ([name]) => name),
  );
  for (const [name, show] of watchers) show(latest.get(name) ?? null);
  connect();
}

/** @param {string} name @param {Reading | null} reading */
function deliver(name, reading) {
  for (const watchers of groups.values()) {
    for (const [, show] of watchers.get(name) ?? []) show(reading);
  }
}

/** @param {string} event @param {any} data */
function receive(event, data) {
  if (event === "values") {
    for (const reading of data.variables) {
      latest.set(reading.name, reading);
      deliver(reading.name, reading);
    }
  }
  tell(event, data);
  if (event === "status") {
    const hasChanged = isLost || (reloads !== null && reloads !== data.reloads);
    [isLost, reloads] = [false, data.reloads];
    if (hasChanged) tell("changed");
  }
}

/** @param {string[]} names @param {AbortController} own */
async function listen(names, own) {
  let silence = setTimeout(() => own.abort(), SILENCE_MS);
  try {
    const response = await request(`stream?names=${names.map(encodeURIComponent)}`, { signal: own.signal });
    const reader = /** @type {ReadableStream} */ (response.body).pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
      clearTimeout(silence);
      silence = setTimeout(() => own.abort(), SILENCE_MS);
      const messages = (rest + piece.value).split("\n\n");
      rest = messages.pop() ?? "";
      for (const message of messages) {
        const [, event, data] = message.match(/^event: (\w+)\ndata: (.*)$/s) ?? ["", "", "null"];
        receive(event, parse(data));
      }
    }
  } finally {
    clearTimeout(silence);
  }
}

async function connect() {
  const own = new AbortController();
  connection?.abort();
  connection = own;
  // So that several changes in one go make one request.
  await null;
  if (connection !== own) return;
  const names = new Set([...groups.values()].flatMap((watchers) => [...watchers.keys()]));
  for (const name of latest.keys()) if (!names.has(name)) latest.delete(name);
  const error = await listen([...names], own).catch((error) => error);
  if (connection !== own) return;
  // Logging in draws the page anyway.
  [isLost, reloads] = error?.status === 401 ? [false, null] : [true, reloads];
  for (const name of latest.keys()) deliver(name, null);
  latest.clear();
  tell(error?.status === 401 ? "unauthorized" : "lost");
  if (error?.status !== 401) setTimeout(() => connection === own && connect(), RETRY_MS);
}
