// The live diagram.

import { get } from "./api.js";
import { button, cut, go, html, svg } from "./dom.js";
import { finder } from "./finder.js";
import { inspect } from "./inspector.js";
import { CHARACTER, HEAD, layOut, VALUE_ROOM } from "./layout.js";
import { causeOf, condition, text } from "./readings.js";
import { viewport } from "./viewport.js";

const READABLE_SCALE = 0.8;

// A value with room for `length` characters. A click on a bad one leads to its cause.
function value(name, x, y, anchor, length, watchers) {
  const [label, title, plate] = [
    svg("text", { x, y, "text-anchor": anchor }),
    svg("title"),
    svg("rect", { y: y - 9, height: 18, rx: 4 }),
  ];
  let cause;
  const onclick = (event) => {
    if (!cause) return;
    event.stopPropagation();
    go("diagram", { around: cause });
  };
  const group = svg("g", { "data-name": name, onclick }, title, plate, label);
  const show = (reading) => {
    const shown = text(reading).length > length ? cut(text(reading, false), length) : text(reading);
    const width = shown.length * CHARACTER + 8;
    cause = causeOf(reading);
    label.textContent = shown;
    title.textContent = [`${name} = ${text(reading)}`, reading?.reason, cause && `Click for the cause: ${cause}`]
      .filter(Boolean)
      .join("\n");
    plate.setAttribute("width", width);
    plate.setAttribute("x", { start: x - 4, middle: x - width / 2, end: x - width + 4 }[anchor]);
    group.setAttribute("class", `reading ${condition(reading)}`);
  };
  watchers.push([name, show]);
  return group;
}

function pin(box, row, watchers) {
  const { y, name, label } = row;
  if (row.isOutput) {
    const stub = svg("path", { class: "wire", d: `M${box.width},${y}h10` });
    return [
      stub,
      svg("text", { class: "pin", x: box.width - 8, y, "text-anchor": "end" }, label),
      value(name, box.width + 12, y, "start", Math.floor((VALUE_ROOM - 16) / CHARACTER), watchers),
    ];
  }
  const room = Math.floor((box.width - 28) / CHARACTER) - label.length;
  const expression =
    row.expression &&
    svg(
      "text",
      { class: "expression", x: 8, y: y + 15 },
      svg("title", {}, row.expression),
      cut(row.expression, Math.floor((box.width - 16) / 6.1)),
    );
  return [
    svg("text", { class: "pin", x: 8, y }, label),
    value(name, 18 + label.length * CHARACTER, y, "start", room, watchers),
    expression,
  ];
}

function drawBox(box, watchers) {
  const open = () => {
    document.querySelector(".box.chosen")?.classList.remove("chosen");
    group.classList.add("chosen");
    inspect(box);
  };
  const outline = svg("rect", {
    class: "outline",
    width: box.width,
    height: box.height,
    rx: box.kind === "block" ? 6 : box.kind === "tag" ? 2 : 18,
  });
  const parts =
    box.kind === "block"
      ? [
          svg("text", { class: "name", x: 8, y: 14 }, box.label),
          svg("text", { class: "type", x: 8, y: 29 }, box.opens ? `${box.type} ⊞` : box.type),
          svg("path", { class: "rule", d: `M0,${HEAD}h${box.width}` }),
          box.rows.flatMap((row) => pin(box, row, watchers)),
        ]
      : [
          svg("text", { class: "name", x: box.width / 2, y: 13, "text-anchor": "middle" }, box.label),
          value(box.name, box.width / 2, 31, "middle", Math.floor((box.width - 24) / CHARACTER), watchers),
        ];
  const attributes = {
    class: `box ${box.kind}`,
    transform: `translate(${box.x},${box.y})`,
    tabindex: 0,
    "data-box": box.label,
  };
  const group = svg(
    "g",
    {
      ...attributes,
      onclick: open,
      onkeydown: (event) => event.key === "Enter" && open(),
      ondblclick: () => box.opens && go("diagram", { scope: box.name }),
    },
    outline,
    parts,
  );
  return Object.assign(group, { open });
}

function drawWire(wire, watchers) {
  const path = svg("path", { d: wire.path });
  watchers.push([wire.source, (reading) => path.setAttribute("class", `wire ${condition(reading)}`)]);
  return path;
}

export async function diagram(parameters, watchers) {
  const graph = await get("graph", parameters).catch((error) =>
    error.status === 404 ? get("graph") : Promise.reject(error),
  );
  if (!graph.nodes.length)
    return { content: html("p", { class: "empty" }, "This plant has no variables and no blocks yet.") };
  const { boxes, wires, width, height } = layOut(graph);
  const drawn = boxes.map((box) => drawBox(box, watchers));
  const content = svg(
    "g",
    {},
    wires.map((wire) => drawWire(wire, watchers)),
    drawn,
  );
  const frame = svg("svg", { class: "diagram" }, content);
  const view = viewport(frame, content);
  const fit = () => view.centre(width / 2, height / 2, view.fitting(width, height));
  const scopes = graph.scope
    ? graph.scope
        .split(".")
        .map((part, at, all) => [
          " › ",
          button(part, () => go("diagram", { scope: all.slice(0, at + 1).join(".") }), { class: "link" }),
        ])
    : [];
  const tools = html(
    "div",
    { class: "tools" },
    finder("Find a block or variable", (around) => go("diagram", { around })),
    graph.scope &&
      html(
        "span",
        {},
        button("Plant", () => go("diagram"), { class: "link" }),
        scopes,
      ),
    graph.total > graph.nodes.length &&
      html(
        "span",
        { class: "hint" },
        `The ${graph.nodes.length} nearest of ${graph.total}. Search or click to move on.`,
      ),
    html(
      "span",
      { class: "actions end" },
      button("−", () => view.zoom(0.8), { "aria-label": "Zoom out" }),
      button("+", () => view.zoom(1.25), { "aria-label": "Zoom in" }),
      button("Fit", fit),
    ),
  );
  const find = (name) => boxes.findIndex((box) => box.name === name && box.kind !== "previous");
  const shown = (inspected) => {
    const at = find(graph.focus);
    (drawn[find(inspected)] ?? drawn[at])?.open();
    if (at < 0 || view.fitting(width, height) >= READABLE_SCALE) fit();
    else view.centre(boxes[at].x + boxes[at].width / 2, boxes[at].y + boxes[at].height / 2, READABLE_SCALE);
  };
  return { content: [tools, frame], shown };
}
