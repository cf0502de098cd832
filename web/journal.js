// The journal of alarms, the newest first.

import { get, poll, query, request } from "./api.js";
import { telling } from "./dialogs.js";
import { button, download, hint, html, select, table, update } from "./dom.js";
import { format, when } from "./readings.js";

const ROWS = 100;
const EVENTS = ["raised", "cleared", "acknowledged", "commented", "shelved", "unshelved", "suppressed", "input_bad"];

/** @param {Record<string, any>} entry */
const row = ({ timestamp, name, message, event, level, value, user, client, comment }) => [
  when(timestamp),
  // The message would read as news beside any other event.
  event === "raised" ? [html("strong", {}, message), name !== message && hint(name)] : name,
  [event.replace("_", " "), hint(level?.replace("_", " "))],
  value === null ? "" : format(value),
  [user ?? client, hint(comment)],
];

/** Keeps `body` filled, and returns its tools. @param {Element} body @param {AbortSignal} signal */
export function journal(body, signal) {
  /** @type {{ name?: string, event?: string }} */
  const filter = {};
  /** @type {number[]} The id that each earlier page ends before. */
  const pages = [];
  let oldest = 0;
  const older = button("Older", () => pages.push(oldest) && refresh());
  const newer = button("Newer", () => pages.pop() && refresh());
  const refresh = poll(signal, async () => {
    const { events, unsaved } = await get("alarm-journal", { ...filter, before: pages.at(-1), limit: ROWS });
    [oldest, older.disabled, newer.disabled] = [events[0]?.id, events.length < ROWS, !pages.length];
    const rows = table(["Time", "Alarm", "Event", "Value", "By"], events.toReversed().map(row));
    const note =
      unsaved > 0 &&
      html("p", { class: "error" }, `${unsaved} later changes are not here, since they cannot be saved.`);
    update(body, note, events.length ? rows : html("p", { class: "empty" }, "Nothing is recorded."));
  });
  /** @param {typeof filter} change */
  const narrow = (change) => {
    Object.assign(filter, change);
    pages.length = 0;
    refresh();
  };
  const save = async () =>
    download(await (await request(`alarm-journal?${query({ ...filter, format: "csv" })}`)).blob(), "alarm-journal.csv");
  /** @type {[string, string][]} */
  const events = ["", ...EVENTS].map((event) => [event, event.replace("_", " ") || "All events"]);
  return [
    html("input", {
      type: "search",
      placeholder: "Alarm's name",
      "aria-label": "Alarm's name",
      oninput: (event) => narrow({ name: `*${event.target.value}*` }),
    }),
    select("Event", events, "", (event) => narrow({ event: event || undefined })),
    html("span", { class: "actions end" }, newer, older, button("Download (CSV)", telling("Download", save))),
  ];
}
