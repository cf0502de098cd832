// The list of alarms, and what an operator does with them.

import { press } from "./actions.js";
import { get, may, poll, post } from "./api.js";
import { ask, telling } from "./dialogs.js";
import { address, button, hint, html, select, table, update } from "./dom.js";
import { journal } from "./journal.js";
import { alarmLook, format, when } from "./readings.js";

export const STANDING = "unacknowledged,returned,acknowledged";
const ROWS = 300;
/** @type {Record<string, [string, string | undefined]>} Each with its label, and the states that it has. */
const LISTS = {
  standing: ["Standing", STANDING],
  shelved: ["Shelved", "shelved"],
  all: ["All", undefined],
  journal: ["Journal", ""],
};
/** @type {[string, string][]} */
const SHELVINGS = [
  ["15m", "15 minutes"],
  ["1h", "1 hour"],
  ["8h", "8 hours"],
  ["1d", "1 day"],
  ["7d", "7 days"],
];

/** @param {Alarm} alarm */
function badge({ state, severity, active, acked }) {
  const isQuiet = !STANDING.split(",").includes(state);
  const look = isQuiet ? "" : alarmLook(severity, acked);
  return html("span", { class: `badge ${look}` }, isQuiet ? state : `${active ? "▲" : "△"} ${state}`);
}

/** @param {Alarm} alarm @param {() => Promise<void>} refresh */
function buttons({ name, acked, shelved, state }, refresh) {
  /** @param {string} action @param {object} [body] */
  const act = (action, body = {}) => post(`alarms/${encodeURIComponent(name)}/${action}`, body).finally(refresh);
  /** @param {string} label @param {() => unknown} onclick */
  const named = (label, onclick) => button(label, onclick, { "data-key": `${label} ${name}` });
  const comment = html("input", { autocomplete: "off", maxlength: 250 });
  const shelve = () => {
    const length = select("For", SHELVINGS, "1h", () => {});
    const fields = [html("label", {}, "Silence it for", length), html("label", {}, "Comment", comment)];
    ask(`Shelve ${name}`, fields, "Shelve", () => act("shelve", { for: length.value, comment: comment.value }));
  };
  const remark = () =>
    ask(`Comment on ${name}`, html("label", {}, "Comment", comment), "Save", () =>
      act("comment", { comment: comment.value }),
    );
  return html(
    "span",
    { class: "actions" },
    !acked &&
      named(
        "Acknowledge",
        telling(`Acknowledge ${name}`, () => act("ack")),
      ),
    shelved
      ? named(
          "Unshelve",
          telling(`Unshelve ${name}`, () => act("unshelve")),
        )
      : named("Shelve", shelve),
    state !== "normal" && named("Comment", remark),
  );
}

/** @param {Alarm[]} list @param {() => Promise<void>} refresh */
export function alarmTable(list, refresh) {
  /** @param {Alarm} alarm */
  const row = (alarm) => {
    const { name, message, level, value, group, blind, user, comment, raised, shelved_until } = alarm;
    const facts = [
      name !== message && name,
      group,
      level?.replace("_", " "),
      ["number", "string"].includes(typeof value) && format(value),
    ];
    return [
      [
        badge(alarm),
        raised && hint(`raised ${when(raised)}`),
        blind && hint("blind: it cannot be checked"),
        shelved_until && hint(`until ${when(shelved_until)}`),
      ],
      [
        html("strong", {}, message),
        hint(facts.filter(Boolean).join(" · ")),
        (user || comment) && hint([user, comment].filter(Boolean).join(": ")),
      ],
      alarm.severity,
      may("operator") && buttons(alarm, refresh),
    ];
  };
  return table(["State", "Alarm", "~Severity", ""], list.map(row));
}

/** @param {Context} context @returns {View} */
export function alarms({ parameters, signal }) {
  const wanted = parameters.get("list") ?? "";
  const chosen = Object.hasOwn(LISTS, wanted) ? wanted : "standing";
  const links = Object.entries(LISTS).map(([list, [label]]) =>
    html("a", { href: address("alarms", { list }), "aria-current": list === chosen && "page" }, label),
  );
  const [tabs, body] = [html("nav", { "aria-label": "Lists" }, links), html("div", { class: "scroll sheet" })];
  if (chosen === "journal") return { content: [html("div", { class: "tools" }, tabs, journal(body, signal)), body] };
  const refresh = poll(signal, async () => {
    const found = (await get("alarms", { state: LISTS[chosen][1], limit: ROWS })).alarms;
    const note = found.length === ROWS && hint(`The ${ROWS} most urgent.`);
    update(
      body,
      found.length ? alarmTable(found, refresh) : html("p", { class: "empty" }, `No alarm is ${chosen}.`),
      note,
    );
  });
  const all = () =>
    press("system.alarms_ack", "Acknowledge all alarms", "That includes any that are not on this list.", "Acknowledge");
  return {
    content: [
      html("div", { class: "tools" }, tabs, may("operator") && button("Acknowledge all", all, { class: "end" })),
      body,
    ],
  };
}
