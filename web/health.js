// The state of the logic, the devices, the forces, the clients and the broker.

import { get, may } from "./api.js";
import { release } from "./dialogs.js";
import { button, html, table } from "./dom.js";
import { events } from "./live.js";
import { format } from "./readings.js";

const SERVERS = { modbus: "Modbus TCP", opcua: "OPC UA", http: "HTTP" };

const when = (timestamp) => new Date(timestamp).toLocaleString();
const badge = (word, isWell) => html("span", { class: `badge ${isWell ? "on" : "bad"}` }, isWell ? word : `✕ ${word}`);
const orNone = (headings, rows) => (rows.length ? table(headings, rows) : html("p", { class: "hint" }, "None."));

function duration(seconds) {
  const [days, hours, minutes] = [seconds / 86400, (seconds / 3600) % 24, (seconds / 60) % 60].map(Math.floor);
  return days
    ? `${days} d ${hours} h`
    : hours
      ? `${hours} h ${minutes} min`
      : `${minutes} min ${Math.floor(seconds % 60)} s`;
}

const logic = (status) =>
  html(
    "div",
    {},
    html(
      "p",
      {},
      badge(status.state, status.state === "running"),
      ` Version ${status.version}, up for ${duration(status.uptime_seconds)}, ${status.variables} variables.`,
    ),
    [status.fault, ...Object.values(status.store_errors)].map((why) => why && html("p", { class: "error" }, why)),
    table(
      ["Task", "Cycle", "Mean scan", "Of the cycle", "Scans", "Overruns"],
      status.tasks.map((task) => [
        task.name,
        task.cycle_ms ? format(task.cycle_ms, "TIME") : "on an event",
        `${task.mean_scan_ms.toFixed(3)} ms`,
        task.cycle_ms && [
          html("meter", { max: task.cycle_ms, value: task.mean_scan_ms }),
          ` ${((100 * task.mean_scan_ms) / task.cycle_ms).toFixed(1)} %`,
        ],
        task.scans,
        task.overruns,
      ]),
    ),
  );

const broker = (mqtt) =>
  mqtt
    ? html(
        "div",
        {},
        html("p", {}, badge(mqtt.state, mqtt.state === "online"), " ", html("code", {}, mqtt.broker)),
        table(["Delivered", "Waiting", "Dropped"], [[mqtt.delivered, mqtt.spooled, mqtt.dropped]]),
        mqtt.last_error && html("p", {}, mqtt.last_error, html("span", { class: "hint" }, ` ${when(mqtt.last_error_at)}`)),
      )
    : html("p", { class: "hint" }, "Not in the config.");

const device = (each) => [
  each.name,
  badge(each.state, each.state === "online"),
  html("code", {}, each.address),
  each.requests,
  each.errors,
  each.last_error && [each.last_error, html("div", { class: "hint" }, when(each.last_error_at))],
];

const force = (each) => [
  each.name,
  format(each.value),
  each.by,
  when(each.since),
  may("engineer") && button("Release", () => release(each.name)),
];

export function health(_, _watchers, _again, signal) {
  const cards = Object.fromEntries(
    ["Logic", "Devices", "Forces", "Connected clients", "MQTT"].map((title) => [title, html("div")]),
  );
  // Only what has changed is drawn again, so that a button stays under the finger.
  const put = (title, content) =>
    cards[title].firstChild?.isEqualNode(content) || cards[title].replaceChildren(content);
  async function fill(status) {
    put("Logic", logic(status));
    put("MQTT", broker(status.mqtt));
    put(
      "Connected clients",
      table(Object.values(SERVERS), [Object.keys(SERVERS).map((server) => status.clients[server])]),
    );
    const [{ devices }, { forces }] = await Promise.all([get("devices"), get("forces")]);
    put("Devices", orNone(["Device", "State", "Address", "Requests", "Errors", "Last error"], devices.map(device)));
    put("Forces", orNone(["Name", "Value", "By", "Since", ""], forces.map(force)));
  }
  events.addEventListener("status", ({ detail }) => fill(detail).catch(() => {}), { signal });
  return {
    content: html(
      "div",
      { class: "scroll cards" },
      Object.entries(cards).map(([title, card]) => html("article", {}, html("h2", {}, title), card)),
    ),
  };
}
