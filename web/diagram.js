// The tree of groups, and the live diagram of one.

import { get } from "./api.js";
import { boxesOf } from "./boxes.js";
import { address, button, byId, go, hint, html, link, svg } from "./dom.js";
import { drawBox, drawWire } from "./drawing.js";
import { finder } from "./finder.js";
import { inspect } from "./inspector.js";
import { layOut } from "./layout.js";
import { viewport } from "./viewport.js";

const TREE_WIDTH = 190;
const NARROW = matchMedia("(max-width: 1000px)");

/** Only the branch that is shown is unfolded, unless there are few. @param {string[]} groups @param {string | null} shown */
function tree(groups, shown) {
  const isOpen = (/** @type {string} */ group) =>
    groups.length <= 30 || `${shown}/`.startsWith(group.slice(0, group.lastIndexOf("/") + 1));
  const links = groups.filter(isOpen).map((group) => {
    const path = group.split("/");
    const above = path.length > 1 && html("span", { class: "above" }, `${path.slice(0, -1).join("/")}/`);
    const attributes = {
      href: address("diagram", { group }),
      "aria-current": group === shown && "page",
      "aria-label": group || "Plant",
    };
    const node = html("a", attributes, above, path.at(-1) || "Plant");
    node.style.setProperty("--depth", `${path.length - 1}`);
    return node;
  });
  return html("nav", { class: "tree", "aria-label": "Groups" }, links);
}

/** The composites that the diagram is inside. @param {string} scope */
function trail(scope) {
  const parts = scope.split(".");
  const links = parts.map((part, at) => [" › ", link(part, "diagram", { scope: parts.slice(0, at + 1).join(".") })]);
  return html("span", {}, link("Plant", "diagram", { around: parts[0] }), links);
}

/** @param {Context} context @returns {Promise<View>} */
export async function diagram({ parameters, watchers }) {
  const wanted = { group: "*", ...Object.fromEntries(parameters) };
  /** @type {[Graph, { groups: string[], ungrouped: boolean }]} */
  const [graph, { groups, ungrouped }] = await Promise.all([
    get("graph", wanted).catch((error) =>
      error.status === 404 ? get("graph", { group: "*" }) : Promise.reject(error),
    ),
    get("groups"),
  ]);
  const hasTree = groups.length > 0;
  const { boxes, edges } = boxesOf(graph);
  const room = document.body.clientWidth - (hasTree && !NARROW.matches ? TREE_WIDTH : 0);
  const { wires, width, height } = layOut(boxes, edges, room);
  /** @param {number} at @param {string} [tag] */
  const choose = (at, tag) => {
    for (const [index, each] of drawn.entries()) each.classList.toggle("chosen", index === at);
    inspect(graph.nodes.find((node) => node.name === tag) ?? boxes[at].node);
    drawn[at].scrollIntoView({ block: "nearest", inline: "nearest" });
  };
  const drawn = boxes.map((box, at) => drawBox(box, graph.scope, watchers, () => choose(at)));
  const picture = svg(
    "svg",
    { class: "diagram" },
    wires.map((wire) => drawWire(wire, watchers)),
    drawn,
  );
  const nothing = html("p", { class: "empty" }, "There are no variables, blocks or tags here.");
  const frame = html("div", { class: "frame", tabindex: 0, "aria-label": "Diagram" }, boxes.length ? picture : nothing);
  const view = viewport(frame, picture, width, height);
  const tools = html(
    "div",
    { class: "tools" },
    finder("Find a block or variable", (around) => go("diagram", { around })),
    graph.scope && trail(graph.scope),
    graph.total > graph.nodes.length &&
      hint(`${graph.nodes.length} of ${graph.total} are shown. Search, or follow a label.`),
    html(
      "span",
      { class: "actions end" },
      button("−", () => view.zoom(0.8), { "aria-label": "Zoom out" }),
      button("+", () => view.zoom(1.25), { "aria-label": "Zoom in" }),
      button("Fit", () => view.fit()),
    ),
  );
  /** @param {string | null} name */
  const find = (name) =>
    boxes.findIndex(
      ({ node, rows }) => node.name === name || (node.kind === "device" && rows.some((row) => row.name === name)),
    );
  /** @param {string | null} inspected */
  const shown = (inspected) => {
    view.fit(1.15);
    frame.scrollTo(0, 0);
    byId("view").querySelector(".tree [aria-current]")?.scrollIntoView({ block: "nearest", inline: "nearest" });
    const name = [inspected, graph.focus].find((name) => find(name) >= 0);
    if (!name) return;
    choose(find(name), name);
    drawn[find(name)].scrollIntoView({ block: "center", inline: "center" });
    if (!inspected) drawn[find(name)].focus({ preventScroll: true });
  };
  const side = hasTree && tree(ungrouped ? ["", ...groups] : groups, graph.group);
  return { content: html("div", { class: "split" }, side, html("div", { class: "column" }, tools, frame)), shown };
}
