// How a value looks. Trouble shows in words and signs, and not by colour alone.

import { button, go, html } from "./dom.js";

export function format(value, type = "") {
  if (typeof value === "boolean") return value ? "TRUE" : "FALSE";
  if (Array.isArray(value)) return `[${value.map((each) => format(each, type)).join(", ")}]`;
  if (value === null) return "NaN";
  if (typeof value === "object") return "{…}";
  if (type === "TIME") return Math.abs(value) < 1000 ? `${format(value)} ms` : `${format(value / 1000)} s`;
  if (typeof value === "number" && !Number.isInteger(value)) {
    return String(Math.abs(value) < 1000 ? Number(value.toPrecision(4)) : Number(value.toFixed(1)));
  }
  return type.startsWith("STRING") ? `'${value}'` : String(value);
}

export function condition(reading) {
  if (!reading) return "unknown";
  if (reading.quality !== "good") return reading.quality;
  return reading.forced ? "forced" : reading.value === true ? "on" : "good";
}

export function text(reading, withUnit = true) {
  if (!reading) return "–";
  if (reading.quality === "bad") return "✕ BAD";
  const sign = reading.forced ? "◆ " : reading.quality === "uncertain" ? "? " : "";
  return `${sign}${format(reading.value, reading.type)}${withUnit && reading.unit ? ` ${reading.unit}` : ""}`;
}

export const causeOf = (reading) => (reading?.cause !== reading?.name ? reading?.cause : undefined);

// An element that follows a variable, and its entry for `watchers`.
export function liveValue(name, watchers, withUnit = true) {
  const node = html("span", { "data-name": name });
  const show = (reading) => {
    node.className = `value ${condition(reading)}`;
    node.textContent = text(reading, withUnit);
  };
  watchers.push([name, show]);
  return node;
}

export function liveQuality(name, watchers) {
  const node = html("span", { class: "quality" });
  let shown = null;
  const show = (reading) => {
    const words = reading
      ? [reading.forced ? "forced" : "", reading.reason ?? reading.quality].filter(Boolean).join(", ")
      : "–";
    const cause = causeOf(reading);
    if (shown === words + cause) return;
    shown = words + cause;
    node.replaceChildren(
      words,
      cause ? button(`→ ${cause}`, () => go("diagram", { around: cause }), { class: "link" }) : "",
    );
  };
  watchers.push([name, show]);
  return node;
}
