// The state of the logic, the devices, the clients and the broker.

import { get, may, poll } from "./api.js";
import { controls } from "./control.js";
import { card, hint, html, table, update } from "./dom.js";
import { on } from "./live.js";
import { format, when } from "./readings.js";

const SERVERS = { modbus: "Modbus TCP", opcua: "OPC UA", http: "HTTP" };
const MOST_BAD_TAGS = 5;

/** @param {string} word @param {boolean} isWell */
const badge = (word, isWell) => html("span", { class: isWell ? "badge" : "badge bad" }, isWell ? word : `✕ ${word}`);

/** @param {string[]} headings @param {Child[][]} rows */
const orNone = (headings, rows) => (rows.length ? table(headings, rows) : hint("None."));

/** @param {number} seconds */
function duration(seconds) {
  const [days, hours, minutes] = [seconds / 86400, (seconds / 3600) % 24, (seconds / 60) % 60].map(Math.floor);
  if (days) return `${days} d ${hours} h`;
  return hours ? `${hours} h ${minutes} min` : `${minutes} min ${Math.floor(seconds % 60)} s`;
}

/** @param {Status["tasks"][0]} task */
const taskRow = ({ name, cycle_ms, mean_scan_ms, scans, overruns }) => [
  name,
  cycle_ms ? format(cycle_ms, "TIME") : "on an event",
  `${mean_scan_ms.toFixed(3)} ms`,
  cycle_ms && `${((100 * mean_scan_ms) / cycle_ms).toFixed(1)} %`,
  scans,
  overruns,
];

/** @param {Status} status */
function logic({ state, version, uptime_seconds, variables, fault, store_errors, tasks }) {
  const facts = html("span", {}, `Version ${version}, up for ${duration(uptime_seconds)}, ${variables} variables.`);
  return [
    html(
      "p",
      { class: "line" },
      badge(state, state === "running"),
      facts,
      may("engineer") ? controls(state) : html("span"),
    ),
    html(
      "div",
      {},
      [fault, ...Object.values(store_errors)].map((why) => why && html("p", { class: "error" }, why)),
    ),
    table(["Task", "Cycle", "Mean scan", "Of the cycle", "Scans", "Overruns"], tasks.map(taskRow)),
  ];
}

/** @param {Mqtt} mqtt */
const broker = ({ state, broker, delivered, spooled, dropped, last_error, last_error_at }) => [
  html("p", {}, badge(state, state === "online"), " ", html("code", {}, broker)),
  table(["Delivered", "Waiting", "Dropped"], [[delivered, spooled, dropped]]),
  last_error && html("p", {}, `Last error, ${when(last_error_at)}: ${last_error}`),
];

/** @param {Device} device */
const deviceRow = ({ name, state, address, unit_id, requests, errors, last_error, last_error_at, bad_tags }) => [
  name,
  badge(state, state !== "offline"),
  html("code", {}, unit_id === null ? address : `${address}, unit ${unit_id}`),
  requests,
  errors,
  [
    Object.entries(bad_tags)
      .slice(0, MOST_BAD_TAGS)
      .map(([tag, why]) => html("div", { class: "error" }, `✕ ${tag}: ${why}`)),
    last_error && [last_error, hint(when(last_error_at))],
  ],
];

/** A browser, or some SCADA systems, have several connections. @param {{ server: keyof SERVERS, address: string, since: string, idle_seconds: number }[]} clients */
function clientRows(clients) {
  const host = (/** @type {string} */ address) => address.slice(0, address.lastIndexOf(":"));
  return [...Map.groupBy(clients, (each) => `${each.server} ${host(each.address)}`).values()].map((all) => {
    const [idle, [since]] = [Math.min(...all.map((each) => each.idle_seconds)), all.map((each) => each.since).sort()];
    return [
      SERVERS[all[0].server],
      html("code", {}, host(all[0].address)),
      all.length,
      when(since),
      idle < 2 ? "now" : `${duration(idle)} ago`,
    ];
  });
}

/** @param {Context} context @returns {View} */
export function health({ signal }) {
  const [state, mqtt, devices, clients] = Array.from({ length: 4 }, () => html("div"));
  /** @param {Status} status */
  const show = (status) => {
    update(state, logic(status));
    update(mqtt, status.mqtt ? broker(status.mqtt) : hint("Not in the config."));
  };
  on("status", show, signal);
  on("lost", () => [state, mqtt, devices, clients].map((each) => update(each, hint("Not known."))), signal);
  poll(signal, async () => {
    /** @type {[{ devices: Device[] }, any]} */
    const found = await Promise.all([get("devices"), get("clients")]);
    const isWell = (/** @type {Device} */ each) =>
      Number(each.state !== "offline" && !Object.keys(each.bad_tags).length);
    const rows = found[0].devices.toSorted((a, b) => isWell(a) - isWell(b)).map(deviceRow);
    update(devices, orNone(["Device", "State", "Address", "~Requests", "Errors", "Last error"], rows));
    update(clients, orNone(["Server", "Client", "Connections", "Since", "Last request"], clientRows(found[1].clients)));
  });
  return {
    content: html(
      "div",
      { class: "scroll cards" },
      card("Logic", state),
      card("Clients", clients),
      card("MQTT", mqtt),
      card("Devices", devices),
    ),
  };
}
