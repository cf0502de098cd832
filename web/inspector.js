// The panel that tells all about one box of the diagram.

import { actions } from "./actions.js";
import { variable, variables } from "./api.js";
import { docs } from "./docs.js";
import { button, byId, go, hint, html, nodes } from "./dom.js";
import { watch } from "./live.js";
import { liveReason, liveValue } from "./readings.js";

const MOST_PINS = 200;
let turn = 0;
/** @type {string | null} */
let inspected = null;

/** Returns the name of the box that it was showing. */
export function closeInspector() {
  const name = inspected;
  [turn, inspected] = [turn + 1, null];
  byId("inspector").hidden = true;
  watch("inspector", []);
  return name;
}

function leave() {
  closeInspector();
  const box = document.querySelector(".box.chosen");
  box?.classList.remove("chosen");
  if (box instanceof SVGElement) box.focus({ preventScroll: true });
}

/** @param {Reading} each @param {GraphNode} node @param {Watcher[]} watchers */
function entry(each, node, watchers) {
  const wire = node.inputs.find((pin) => pin.name === each.name)?.wire;
  const name = html("strong", {}, each.name.slice(node.name.length + 1) || "Value");
  return html(
    "li",
    { "aria-label": each.name },
    html("div", { class: "line" }, name, hint(each.type), liveValue(each.name, watchers)),
    wire && html("code", {}, `← ${wire}`),
    hint(each.description),
    liveReason(each.name, watchers),
    html("div", { class: "line" }, actions(each, watchers)),
  );
}

/** @param {string} name @param {GraphNode} node @param {Watcher[]} watchers */
function step(name, node, watchers) {
  const [item, label] = [html("li"), name.slice(node.name.length + 1)];
  /** @param {Reading | null} reading */
  const show = (reading) => {
    item.className = reading?.value ? (reading.quality === "bad" ? "doubtful" : "active") : "";
    item.textContent = reading?.value ? `${reading.quality === "bad" ? "✕" : "▶"} ${label}` : label;
  };
  watchers.push([`${name}.X`, show]);
  return item;
}

/** What is tuned comes first, and what is inside is left to the code or the diagram. @param {GraphNode} node */
async function pinsOf({ name, kind }) {
  if (kind !== "block" && kind !== "device") {
    const members = await variables({ prefix: `${name}.`, limit: MOST_PINS });
    return members.length ? members : [await variable(name)];
  }
  const [main, rest] = await Promise.all(
    [true, false].map((main) => variables({ prefix: `${name}.`, main, limit: MOST_PINS })),
  );
  return [...main, ...rest.filter((each) => !each.name.includes(".", name.length + 1))];
}

/** @param {GraphNode} node */
export async function inspect(node) {
  const [own, panel] = [++turn, byId("inspector")];
  /** @type {Watcher[]} */
  const watchers = [];
  [panel.hidden, inspected] = [false, node.name];
  const pins = await pinsOf(node).catch(() => []);
  if (own !== turn) return;
  const parts = nodes(
    html("div", { class: "line" }, html("h2", {}, node.name), button("✕", leave, { "aria-label": "Close" })),
    node.kind === "block" && html("p", {}, html("strong", {}, node.type), node.description && ` · ${node.description}`),
    docs(node.doc ?? ""),
    html(
      "p",
      { class: "actions" },
      node.opens && button("Open", () => go("diagram", { scope: node.name })),
      node.has_code && button("Show its code", () => go("code", { block: node.name })),
    ),
    html(
      "ol",
      { class: "steps" },
      node.steps?.map((name) => step(name, node, watchers)),
    ),
    html(
      "ul",
      {},
      pins.map((each) => entry(each, node, watchers)),
    ),
  );
  panel.replaceChildren(...parts);
  panel.scrollTo(0, 0);
  // The boxes in between would be many presses of Tab.
  if (document.activeElement?.matches(".box:focus-visible")) panel.focus();
  watch("inspector", watchers);
}

byId("inspector").addEventListener("keydown", (event) => event.key === "Escape" && leave());
