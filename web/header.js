// The header, which shows trouble on every tab.

import { get, poll } from "./api.js";
import { address, byId, counted, html, update } from "./dom.js";
import { on, tell } from "./live.js";
import { alarmLook } from "./readings.js";

/** @type {Status | null} */
let status = null;
/** @type {Causes | null} */
let causes = null;

/** @param {string} id @param {string} look @param {string} href @param {string} text */
const badge = (id, look, href, text) => html("a", { id, class: `badge ${look}`, href }, text);

/** @param {Status} status */
function troubles({ alarms_standing, alarms_severity, alarms_unacked, devices_offline, forces, mqtt, store_errors }) {
  const [overview, health] = [address("overview"), address("health")];
  const alarms = alarms_unacked ? `${alarms_unacked} unacknowledged` : counted(alarms_standing, "alarm");
  return [
    alarms_standing > 0 &&
      badge("standing", alarmLook(alarms_severity, !alarms_unacked), address("alarms"), `▲ ${alarms}`),
    devices_offline > 0 && badge("offline", "bad", overview, `✕ ${counted(devices_offline, "device")} down`),
    causes?.bad ? badge("bad", "bad seen", overview, `✕ ${counted(causes.bad, "bad value")}`) : null,
    causes?.uncertain ? badge("uncertain", "warning seen", overview, `? ${causes.uncertain} uncertain`) : null,
    forces > 0 && badge("forces", "forced", overview, `◆ ${forces} forced`),
    mqtt && mqtt.state !== "online" && badge("broker", "warning", health, "✕ MQTT"),
    Object.keys(store_errors).length > 0 && badge("store", "bad", health, "✕ cannot save"),
  ];
}

/** @param {Status | null} latest @param {boolean} isLost */
function show(latest, isLost) {
  [status, causes] = [latest, latest && causes];
  document.body.classList.toggle("lost", !status);
  byId("notice").hidden = !isLost;
  byId("state").textContent = status?.state ?? "not connected";
  byId("state").className = status?.state === "running" ? "badge" : "badge bad";
  update(byId("troubles"), status && troubles(status));
  if (status) byId("plant").textContent = status.name;
  document.title = `${status?.alarms_unacked ? `▲ ${status.alarms_unacked} · ` : ""}${byId("plant").textContent}`;
}

export function keepHeader() {
  on("status", (latest) => show(latest, false));
  on("lost", () => show(null, true));
  on("unauthorized", () => show(null, false));
  poll(new AbortController().signal, async () => {
    if (!status) return;
    causes = await get("causes");
    tell("causes", causes);
  });
}
