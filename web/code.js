// The code of one block, with the live value beside each name.

import { get } from "./api.js";
import { chart } from "./chart.js";
import { docs } from "./docs.js";
import { go, hint, html, link } from "./dom.js";
import { watch } from "./live.js";
import { linkTo, liveValue } from "./readings.js";

/** A stream takes only so many names, so those of a long text follow the scrolling. */
const MOST_NAMES = 400;
const MOST_LISTED = 1000;

/** @param {Code} code */
function linesOf({ pieces }) {
  /** @type {{ node: HTMLElement, watchers: Watcher[] }[]} */
  const lines = [];
  const newLine = () => lines.push({ node: html("li"), watchers: [] });
  newLine();
  for (const { text, comment, variable, bit, block } of pieces) {
    for (const [at, part] of text.split(/\r\n?|\n/).entries()) {
      if (at) newLine();
      const { node, watchers } = lines[lines.length - 1];
      node.append(block ? link(part, "code", { block }) : comment ? html("span", { class: "comment" }, part) : part);
      if (variable) node.append(liveValue(variable, watchers, bit));
    }
  }
  return lines;
}

/** @param {ReturnType<typeof linesOf>} lines @param {HTMLElement} frame @param {Watcher[]} others */
function watchInView(lines, frame, others) {
  const top = frame.getBoundingClientRect().top;
  const first = Math.max(
    0,
    lines.findIndex(({ node }) => node.getBoundingClientRect().bottom > top),
  );
  const [names, chosen] = [new Set(), [...others]];
  for (const watcher of [...lines.slice(first), ...lines.slice(0, first).reverse()].flatMap((line) => line.watchers)) {
    if (names.size < MOST_NAMES) names.add(watcher[0]);
    if (names.has(watcher[0])) chosen.push(watcher);
    else watcher[1](null);
  }
  watch("view", chosen);
  return names.size === MOST_NAMES;
}

/** @param {{ name: string, type: string }[]} blocks @param {string} shown */
function chooser(blocks, shown) {
  const listed = blocks
    .slice(0, MOST_LISTED)
    .map(({ name, type }) => html("option", { value: name, selected: name === shown }, `${name} (${type})`));
  const other = !listed.some((option) => option.value === shown) && html("option", { selected: true }, shown);
  return html(
    "select",
    { "aria-label": "Block", onchange: (event) => go("code", { block: event.target.value }) },
    other,
    listed,
  );
}

/** @param {Context} context @returns {Promise<View>} */
export async function code({ parameters, watchers, signal }) {
  const { blocks } = await get("code");
  const block = parameters.get("block") ?? blocks[0]?.name;
  if (!block)
    return { content: html("p", { class: "empty" }, "This plant has no block of Structured Text, and no chart.") };
  /** @type {Code} */
  const found = await get(`code/${encodeURIComponent(block)}`);
  const lines = linesOf(found);
  const listing = html(
    "ol",
    { class: "listing", start: found.place.split(":").at(-1) },
    lines.map(({ node }) => node),
  );
  const beside = html("div", { class: "beside" }, found.steps.length > 0 && chart(found, block, watchers), listing);
  const frame = html("div", { class: "scroll sheet", tabindex: 0, "aria-label": "Code" }, docs(found.doc), beside);
  const shown = () => {
    if (watchInView(lines, frame, watchers))
      frame.addEventListener("scrollend", () => watchInView(lines, frame, watchers), { signal });
  };
  const note = hint(`${found.place}. Each value is as the last scan left it.`);
  return {
    content: [html("div", { class: "tools" }, chooser(blocks, block), linkTo(block, "In the diagram"), note), frame],
    shown,
  };
}
