// How a value looks. Normal is quiet; trouble shows in words and signs, and not by colour alone.

import { html, link, nodes } from "./dom.js";

const URGENT = 700;

/** @param {any} value @returns {string} */
export function format(value, type = "") {
  if (typeof value === "boolean") return value ? "TRUE" : "FALSE";
  if (Array.isArray(value)) {
    const areFlags = typeof value[0] === "boolean";
    return `[${value.map((each) => (areFlags ? Number(each) : format(each, type))).join(areFlags ? " " : ", ")}]`;
  }
  if (value === null) return "NaN";
  if (typeof value === "object") return "{…}";
  if (type === "TIME") return Math.abs(value) < 1000 ? `${format(value)} ms` : `${format(value / 1000)} s`;
  if (typeof value === "number" && !Number.isInteger(value)) {
    return String(Math.abs(value) < 1000 ? Number(value.toPrecision(4)) : Number(value.toFixed(1)));
  }
  return type.startsWith("STRING") ? `'${value}'` : String(value);
}

/** In the browser's time zone, and with the date unless that is today's. @param {string | number} timestamp */
export function when(timestamp) {
  const time = new Date(timestamp);
  const clock = time.toLocaleTimeString([], { hourCycle: "h23" });
  return time.toDateString() === new Date().toDateString() ? clock : `${time.toLocaleDateString()} ${clock}`;
}

/** @param {Reading | null} reading */
export function condition(reading) {
  if (!reading) return "unknown";
  if (reading.quality !== "good") return reading.quality;
  return reading.forced ? "forced" : reading.value === true ? "on" : "good";
}

/** @param {Reading | null} reading */
export function text(reading, withUnit = true) {
  if (!reading) return "–";
  const { bad_elements, value, type } = reading;
  /** @param {unknown} each @param {number} at */
  const element = (each, at) => (bad_elements?.includes(at) ? "✕" : format([each], type).slice(1, -1));
  if (bad_elements) return `[${value.map(element).join(" ")}]`;
  if (reading.quality === "bad") return "✕ BAD";
  const sign = reading.forced ? "◆ " : reading.quality === "uncertain" ? "? " : "";
  return `${sign}${format(reading.value, reading.type)}${withUnit && reading.unit ? ` ${reading.unit}` : ""}`;
}

/** @param {Reading | null} reading */
export const causeOf = (reading) => (reading?.cause !== reading?.name ? reading?.cause : undefined);

/** @param {string} name */
export const linkTo = (name, label = name) => link(label, "diagram", { around: name });

/** An element that follows a variable, or one bit of it. @param {string} name @param {Watcher[]} watchers @param {number} [bit] */
export function liveValue(name, watchers, bit) {
  const node = html("span", { "data-name": name });
  /** @param {Reading | null} whole */
  const show = (whole) => {
    const isSet = () => ((BigInt(whole?.value) >> BigInt(bit ?? 0)) & 1n) === 1n;
    const reading = whole && bit !== undefined ? { ...whole, value: isSet(), unit: undefined } : whole;
    node.className = `value ${condition(reading)}`;
    node.textContent = text(reading);
    node.title = [`${name} = ${text(whole)}`, whole?.reason].filter(Boolean).join("\n");
  };
  watchers.push([name, show]);
  return node;
}

/** Why it is not good. @param {string} name @param {Watcher[]} watchers */
export function liveReason(name, watchers) {
  const node = html("div", { class: "hint" });
  let shown = "";
  watchers.push([
    name,
    (reading) => {
      const cause = causeOf(reading);
      if (shown === `${reading?.reason}${cause}`) return;
      shown = `${reading?.reason}${cause}`;
      node.replaceChildren(...nodes(reading?.reason, cause && [", at ", linkTo(cause)]));
    },
  ]);
  return node;
}

/** The classes of a badge for one alarm or several. @param {number} severity @param {boolean} isAcknowledged */
export const alarmLook = (severity, isAcknowledged) =>
  `${severity >= URGENT ? "bad" : "warning"} ${isAcknowledged ? "seen" : ""}`;
