// What can be done with a variable.

import { may, request, variable } from "./api.js";
import { ask, telling } from "./dialogs.js";
import { button, go, html } from "./dom.js";
import { text } from "./readings.js";
import { addTrend, canTrend } from "./series.js";

/** Numbers go as they were typed, so that none is rounded on the way. @param {string} typed @param {Reading} current */
function asJson(typed, current) {
  if (typeof current.value === "string" || (current.type === "TIME" && /[a-z]$/i.test(typed)))
    return JSON.stringify(typed);
  try {
    JSON.parse(typed);
  } catch {
    throw new Error(`That is not a value of type ${current.type}. Decimals take a point.`);
  }
  return typed;
}

/** @param {string} route @param {string} name @param {string} json */
const put = (route, name, json) =>
  request(`${route}/${encodeURIComponent(name)}`, { method: "PUT", body: `{"value": ${json}}` });

/** @param {string} name @param {string} label @param {"variables" | "forces"} route */
async function change(name, label, route) {
  const current = await variable(name);
  const choices = ["false", "true"].map((value) => html("option", { value }, value.toUpperCase()));
  const input = current.type === "BOOL" ? html("select", {}, choices) : html("input", { autocomplete: "off" });
  input.value = Array.isArray(current.value)
    ? `[${current.value.map((each) => (typeof each === "bigint" ? each : JSON.stringify(each)))}]`
    : String(current.value);
  // The number behind a bad value is no suggestion.
  if (current.quality === "bad" && input instanceof HTMLInputElement) input.value = "";
  const limits = (current.min ?? current.max) !== undefined ? `, ${current.min ?? "…"} to ${current.max ?? "…"}` : "";
  const unit = current.type === "TIME" ? "ms" : (current.unit ?? current.type);
  const warning = route === "forces" && " A force overrides the logic and the devices until it is released.";
  const content = [
    html("p", {}, `It is now ${text(current)}.`, warning),
    html("label", {}, `New value (${unit}${limits})`, input),
  ];
  ask(`${label} ${name}`, content, label, async () => put(route, name, asJson(input.value, current)));
  if (input instanceof HTMLInputElement) input.select();
}

/** @param {string} name */
export function press(name, title = `Press ${name}`, why = "It is TRUE until the logic has seen it.", label = "Press") {
  ask(title, html("p", {}, why), label, () => put("variables", name, "true"));
}

/** @param {string} name */
export function release(name) {
  const act = () => request(`forces/${encodeURIComponent(name)}`, { method: "DELETE" });
  ask(`Release ${name}`, html("p", {}, "It takes its true value again at once."), "Release", act);
}

/** The buttons that the role allows. @param {Reading} each @param {Watcher[]} watchers */
export function actions(each, watchers) {
  const [name, isForceable] = [each.name, may("engineer") && each.forceable];
  const releasing = button("Release", () => release(name), { hidden: "" });
  watchers.push([name, (reading) => releasing.toggleAttribute("hidden", !(isForceable && reading?.forced))]);
  /** @param {string} label @param {"variables" | "forces"} route */
  const changing = (label, route) =>
    button(
      label,
      telling(`${label} ${name}`, () => change(name, label, route)),
    );
  const trend = () => {
    addTrend(name);
    go("trends");
  };
  return html(
    "span",
    { class: "actions" },
    each.writable &&
      may("operator") &&
      (each.momentary ? button("Press", () => press(name)) : changing("Write", "variables")),
    isForceable && changing("Force", "forces"),
    releasing,
    canTrend(each) && button("Trend", trend),
  );
}
