// The panel that tells all about one box of the diagram.

import { get, variable } from "./api.js";
import { actions } from "./dialogs.js";
import { button, byId, go, html } from "./dom.js";
import { watch } from "./live.js";
import { liveQuality, liveValue } from "./readings.js";

const MOST_PINS = 200;
let turn = 0;
let inspected = null;

// Returns the name of the box that it was showing.
export function closeInspector() {
  const name = inspected;
  [turn, inspected] = [turn + 1, null];
  byId("inspector").hidden = true;
  watch("inspector", []);
  return name;
}

function entry(each, box, watchers) {
  const wire = (box.inputs ?? []).find((pin) => pin.name === each.name)?.wire;
  return html(
    "li",
    {},
    html(
      "div",
      { class: "line" },
      html("strong", {}, each.name.slice(box.name.length + 1) || "Value"),
      html("span", { class: "hint" }, each.type),
      liveValue(each.name, watchers),
    ),
    wire && html("code", {}, `← ${wire}`),
    each.description && html("div", { class: "hint" }, each.description),
    html("div", { class: "line" }, liveQuality(each.name, watchers), actions(each, watchers)),
  );
}

function step(name, box, watchers) {
  const [node, label] = [html("li"), name.slice(box.name.length + 1)];
  const show = (reading) => {
    node.className = reading?.value ? "active" : "";
    node.textContent = reading?.value ? `▶ ${label}` : label;
  };
  watchers.push([`${name}.X`, show]);
  return node;
}

export async function inspect(box) {
  const [own, watchers, panel] = [++turn, [], byId("inspector")];
  panel.hidden = false;
  inspected = box.name;
  const members = (await get("variables", { prefix: `${box.name}.`, limit: MOST_PINS })).variables;
  const shown = members.length
    ? members.filter((each) => !box.opens || !each.name.includes(".", box.name.length + 1))
    : [await variable(box.name)];
  if (own !== turn) return;
  const parts = html(
    "div",
    {},
    html("div", { class: "line" }, html("h2", {}, box.name), button("✕", closeInspector, { "aria-label": "Close" })),
    box.kind === "block" && html("p", {}, html("strong", {}, box.type), box.description && ` · ${box.description}`),
    box.doc && html("p", { class: "doc hint" }, box.doc.trim()),
    html(
      "p",
      { class: "actions" },
      box.opens && button("Open", () => go("diagram", { scope: box.name }), { class: "primary" }),
      button("Show around it", () => go("diagram", { around: box.name })),
    ),
    box.steps?.length > 0 &&
      html(
        "ol",
        { class: "steps" },
        box.steps.map((name) => step(name, box, watchers)),
      ),
    html(
      "ul",
      {},
      shown.map((each) => entry(each, box, watchers)),
    ),
  );
  panel.replaceChildren(parts);
  watch("inspector", watchers);
}
