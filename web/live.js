// One event stream, for the variables that the page is showing.

import { parse, request } from "./api.js";

const SILENCE_MS = 2000;
const RETRY_MS = 1000;

// Tells of `status`, `values`, `lost`, `unauthorized` and `changed` (a reload, or a return after a loss).
export const events = new EventTarget();

const groups = new Map();
const latest = new Map();
let connection = null;
let isLost = false;
let reloads = null;

const tell = (name, detail) => events.dispatchEvent(new CustomEvent(name, { detail }));

// `watchers` are pairs of a name and a function, which is given each reading, or null while there is none.
export function watch(group, watchers) {
  groups.set(
    group,
    Map.groupBy(watchers, ([name]) => name),
  );
  for (const [name, show] of watchers) show(latest.get(name) ?? null);
  connect();
}

function deliver(name, reading) {
  for (const watchers of groups.values()) {
    for (const [, show] of watchers.get(name) ?? []) show(reading);
  }
}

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

async function listen(names, own) {
  let silence = setTimeout(() => own.abort(), SILENCE_MS);
  try {
    const response = await request(`stream?${new URLSearchParams({ names })}`, { signal: own.signal });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
      clearTimeout(silence);
      silence = setTimeout(() => own.abort(), SILENCE_MS);
      const messages = (rest + piece.value).split("\n\n");
      rest = messages.pop();
      for (const message of messages) {
        const [, event, data] = message.match(/^event: (\w+)\ndata: (.*)$/s);
        receive(event, parse(data));
      }
    }
  } finally {
    clearTimeout(silence);
  }
}

export async function connect() {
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
