// How a value looks. Normal is quiet; trouble shows in words and signs, and not by colour alone.

import { html, link, nodes } from "./dom.js";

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
  if (reading.quality === "bad") return "✕ BAD";
  const sign = reading.forced ? "◆ " : reading.quality === "uncertain" ? "? " : "";
  return `${sign}${format(reading.value, reading.type)}${withUnit && reading.unit ? ` ${reading.unit}` : ""}`;
}

/** @param {Reading | null} reading */
export const causeOf = (reading) => (reading?.cause !== reading?.name ? reading?.cause : undefined);

/** @param {string} name */
export const linkTo = (name, label = name) => link(label, "diagram", { around: name });

/** An element that follows a variable. @param {string} name @param {Watcher[]} watchers */
export function liveValue(name, watchers) {
  const node = html("span", { "data-name": name });
  watchers.push([
    name,
    (reading) => {
      node.className = `value ${condition(reading)}`;
      node.textContent = text(reading);
      node.title = [`${name} = ${text(reading)}`, reading?.reason].filter(Boolean).join("\n");
    },
  ]);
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
