// Draws a box with its live values and its labels.

import { CHARACTER, endsOf, HEAD, labelText, ROW } from "./boxes.js";
import { ask } from "./dialogs.js";
import { cut, go, html, svg } from "./dom.js";
import { causeOf, condition, linkTo, text } from "./readings.js";

/** For the mouse, a finger and the keyboard. @param {() => void} act @returns {Attributes} */
function pressable(act) {
  /** @param {Event} event */
  const onclick = (event) => {
    event.stopPropagation();
    event.preventDefault();
    act();
  };
  return { tabindex: 0, onclick, onkeydown: (event) => ["Enter", " "].includes(event.key) && onclick(event) };
}

/** It ends at `x`. A click on a bad one leads to its cause. @param {Row} row @param {number} x @param {Watcher[]} watchers */
function value({ name, label, y }, x, watchers) {
  const length = Math.floor((x - 8) / CHARACTER) - (label ? label.length + 1 : 0);
  const [shown, title, plate] = [
    svg("text", { x, y, "text-anchor": "end" }),
    svg("title"),
    svg("rect", { y: y - 9, height: 18, rx: 3 }),
  ];
  /** @type {string | undefined} */
  let cause;
  /** @param {Event} event */
  const onclick = (event) => {
    if (!cause) return;
    event.stopPropagation();
    go("diagram", { around: cause });
  };
  const group = svg("g", { "data-name": name, onclick }, title, plate, shown);
  /** @param {Reading | null} reading */
  const show = (reading) => {
    shown.textContent = text(reading).length > length ? cut(text(reading, false), length) : text(reading);
    const width = shown.textContent.length * CHARACTER + 8;
    cause = causeOf(reading);
    title.textContent = [`${name} = ${text(reading)}`, reading?.reason, cause && `Click for the cause: ${cause}`]
      .filter(Boolean)
      .join("\n");
    plate.setAttribute("width", `${width}`);
    plate.setAttribute("x", `${x - width + 4}`);
    group.setAttribute("class", `reading ${condition(reading)}`);
  };
  watchers.push([name, show]);
  return group;
}

/** It stands for wires that are not drawn, and leads to their other ends. @param {Box} box @param {Wire[]} wires @param {boolean} isOutput @param {number} y @param {string} scope */
function label(box, wires, isOutput, y, scope) {
  const [ends, words] = [endsOf(wires, isOutput), labelText(wires, isOutput, scope)];
  const width = words.length * CHARACTER + 12;
  const follow = () => {
    if (ends.length === 1) return go("diagram", { around: ends[0], scope: scope || undefined });
    const list = html(
      "div",
      { class: "ends", onclick: () => dialog.close() },
      ends.map((name) => linkTo(name)),
    );
    const dialog = ask(isOutput ? `${wires[0].source} goes to` : `${wires[0].target} comes from`, list);
  };
  const x = isOutput ? box.width + 8 - width : -8;
  const attributes = {
    class: "label",
    role: "link",
    "aria-label": `${isOutput ? "To" : "From"} ${ends[0]}`,
    ...pressable(follow),
  };
  return svg(
    "g",
    attributes,
    svg("rect", { x, y: y - 9, width, height: 18, rx: 9 }),
    svg("text", { x: x + 6, y }, words),
  );
}

/** @param {Box} box @param {Row} row @param {string} scope @param {Watcher[]} watchers */
function drawRow(box, row, scope, watchers) {
  const { y, expression, from, to } = row;
  const [second, length] = [y + (expression ? 2 : 1) * ROW, Math.floor((box.width - 16) / CHARACTER)];
  return [
    svg("text", { class: "pin", x: 8, y }, row.label),
    value(row, box.width - 8, watchers),
    expression &&
      svg("text", { class: "expression", x: 8, y: y + ROW }, svg("title", {}, expression), cut(expression, length)),
    from.length > 0 && label(box, from, false, second, scope),
    to.length > 0 && label(box, to, true, second + (from.length ? ROW : 0), scope),
  ];
}

/** @param {Box} box @param {string} scope @param {Watcher[]} watchers @param {() => void} choose */
export function drawBox(box, scope, watchers, choose) {
  const { node, rows, width, height } = box;
  const firstOutput = rows.find((row) => row.isOutput);
  const rules = [HEAD, firstOutput && firstOutput !== rows[0] ? firstOutput.y - ROW / 2 : HEAD];
  const attributes = {
    class: `box ${node.kind}`,
    transform: `translate(${box.x},${box.y})`,
    "data-box": node.label,
    role: "group",
    "aria-label": `${node.label}, ${node.type}`,
    ondblclick: () =>
      node.has_code ? go("code", { block: node.name }) : node.opens && go("diagram", { scope: node.name }),
  };
  return svg(
    "g",
    { ...attributes, ...pressable(choose) },
    svg("rect", { class: "outline", width, height, rx: node.kind === "variable" ? 14 : 3 }),
    svg("text", { class: "name", x: 8, y: 15 }, node.label),
    node.kind !== "variable" && [
      svg(
        "text",
        { class: "type", x: width - 8, y: 15, "text-anchor": "end" },
        node.opens || node.has_code ? `${node.type} ⊞` : node.type,
      ),
      svg("path", { class: "rule", d: rules.map((y) => `M0,${y}h${width}`).join("") }),
    ],
    rows.map((row) => drawRow(box, row, scope, watchers)),
  );
}

/** @param {{ source: string, path: string }} wire @param {Watcher[]} watchers */
export function drawWire({ source, path }, watchers) {
  const line = svg("path", { d: path });
  watchers.push([source, (reading) => line.setAttribute("class", `wire ${condition(reading)}`)]);
  return line;
}
