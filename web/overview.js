// What is wrong, and then each group with its main values.

import { release } from "./actions.js";
import { alarmTable, STANDING } from "./alarms.js";
import { get, may, poll } from "./api.js";
import { button, card, counted, hint, html, link, table, update } from "./dom.js";
import { on } from "./live.js";
import { alarmLook, format, linkTo, liveValue, when } from "./readings.js";

const MOST_ROWS = 8;
const MOST_GROUPS = 60;
/** Enough to count the alarms of each group. */
const MOST_ALARMS = 500;

/** @param {number} count @param {Parameters<typeof link>} place */
const more = (count, ...place) => count > MOST_ROWS && html("p", {}, link(...place));

/** @param {Device} device */
const deviceRow = ({ name, group, address, last_error }) => [
  [html("span", { class: "badge bad" }, `✕ ${name}`), hint(group)],
  html("code", {}, address),
  last_error,
];

/** @param {Cause} cause */
const causeRow = ({ name, device, quality, reason, count, values }) => [
  [
    name ? linkTo(device ? (values.find((each) => each.startsWith(`${name}.`)) ?? name) : name, name) : "The logic",
    hint(reason),
  ],
  html("span", { class: `badge seen ${quality === "bad" ? "bad" : "warning"}` }, `${count} ${quality}`),
  html(
    "span",
    { class: "names" },
    values.map((each) => linkTo(each)),
    count > values.length && "…",
  ),
];

/** @param {Force} force */
const forceRow = ({ name, value, by, since }) => [
  linkTo(name),
  html("span", { class: "value forced" }, `◆ ${format(value)}`),
  [by, hint(when(since))],
  may("engineer") && button("Release", () => release(name), { "data-key": name }),
];

/** @param {string} group @param {string[]} names @param {Watcher[]} watchers */
function groupCard(group, names, watchers) {
  const [trouble, title] = [html("span"), group || "Plant"];
  const rows = names.map((name) => html("div", { class: "line" }, linkTo(name), liveValue(name, watchers)));
  const heading = html("div", { class: "line" }, html("h2", {}, link(title, "diagram", { group })), trouble);
  return { group, trouble, node: html("article", { "aria-label": title }, heading, rows) };
}

/** @param {Context} context @returns {Promise<View>} */
export async function overview({ watchers, signal }) {
  /** @type {{ groups: string[], main: Record<string, string[]> }} */
  const { groups, main } = await get("groups");
  const filled = ["", ...groups].filter((group) => Object.hasOwn(main, group));
  const cards = filled.slice(0, MOST_GROUPS).map((group) => groupCard(group, main[group], watchers));
  const [logic, alarms, devices, bad, forces] = Array.from({ length: 5 }, () => html("div"));
  let [blind, shelved] = [0, 0];
  /** @param {Status} status */
  const showLogic = ({ state, fault, alarms_blind, alarms_shelved }) => {
    [blind, shelved] = [alarms_blind, alarms_shelved];
    const why = html("p", { class: "error" }, fault ?? "Outputs are sent their safe values.");
    update(logic, state !== "running" && card(`The logic is ${state}`, why, link("See its health", "health")));
  };
  /** @param {Causes} found */
  const showCauses = ({ causes }) => {
    const rows = table(["Cause", "Reaches", "Such as"], causes.slice(0, MOST_ROWS).map(causeRow));
    update(
      bad,
      causes.length > 0 && card("Bad values", rows, html("p", {}, link("List them all", "variables", { only: "bad" }))),
    );
  };
  on("status", showLogic, signal);
  on("causes", showCauses, signal);
  get("causes").then(showCauses, () => {});
  const refresh = poll(signal, async () => {
    /** @type {[{ alarms: Alarm[] }, { devices: Device[] }, { forces: Force[] }]} */
    const found = await Promise.all([
      get("alarms", { state: STANDING, limit: MOST_ALARMS }),
      get("devices"),
      get("forces"),
    ]);
    const [standing, down, forced] = [
      found[0].alarms,
      found[1].devices.filter((each) => each.state === "offline"),
      found[2].forces,
    ];
    const list = standing.length ? alarmTable(standing.slice(0, MOST_ROWS), refresh) : hint("No alarm is standing.");
    const unseen =
      blind > 0 &&
      html("p", {}, link(`${counted(blind, "alarm")} cannot be checked, for a bad input`, "alarms", { list: "all" }));
    const silenced =
      shelved > 0 && html("p", {}, link(`${counted(shelved, "alarm")} shelved`, "alarms", { list: "shelved" }));
    update(alarms, card("Alarms", list, unseen, silenced, more(standing.length, "There are more", "alarms")));
    const rows = table(["Device", "Address", "Why"], down.slice(0, MOST_ROWS).map(deviceRow));
    update(
      devices,
      down.length > 0 && card("Devices that are down", rows, more(down.length, `All ${down.length}`, "health")),
    );
    update(forces, forced.length > 0 && card("Forces", table(["Name", "Value", "By", ""], forced.map(forceRow))));
    for (const { group, trouble } of cards) {
      const own = standing.filter((alarm) => (alarm.group ?? "") === group);
      const look = alarmLook(
        Math.max(...own.map((alarm) => alarm.severity)),
        own.every((alarm) => alarm.acked),
      );
      update(trouble, own.length > 0 && html("span", { class: `badge ${look}` }, `▲ ${counted(own.length, "alarm")}`));
    }
  });
  const rest =
    filled.length > MOST_GROUPS && html("p", {}, link(`The diagram has all ${filled.length} groups`, "diagram"));
  const grid = html(
    "div",
    { class: "grid" },
    cards.map(({ node }) => node),
  );
  return {
    content: html(
      "div",
      { class: "scroll cards" },
      logic,
      alarms,
      html("div", { class: "pair" }, devices, forces),
      bad,
      grid,
      rest,
    ),
  };
}
