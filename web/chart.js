// A sequential function chart, from its initial step down, with its active steps.

import { hint, html, svg } from "./dom.js";
import { format } from "./readings.js";

/** Of the line through a step, as in code.css. */
const INDENT = 28;

/** Each row has the steps that first follow from those above. @param {Code} code */
function rowsOf({ steps, transitions }) {
  const same = (/** @type {string} */ a) => (/** @type {string} */ b) => a.toLowerCase() === b.toLowerCase();
  let [row, rest] = [steps.filter((step) => step.initial), steps.filter((step) => !step.initial)];
  const rows = [];
  while (row.length || rest.length) {
    const above = row.map((step) => step.name);
    const next = transitions.filter(({ from }) => from.some((name) => above.some(same(name)))).flatMap(({ to }) => to);
    rows.push(row);
    row = [...new Set(next.flatMap((name) => rest.filter((step) => same(name)(step.name))))];
    if (!row.length) row = rest.slice(0, 1);
    rest = rest.filter((step) => !row.includes(step));
  }
  return rows.map((row) =>
    row.map((step) => ({ ...step, exits: transitions.filter(({ from }) => from.some(same(step.name))) })),
  );
}

/** @param {Code} code @param {string} block @param {Watcher[]} watchers */
export function chart(code, block, watchers) {
  const [rows, lines] = [rowsOf(code), svg("svg")];
  /** @type {Map<string, Element>} */
  const boxes = new Map();
  /** @type {[Element, Element | string][]} From the bottom of the one to the top of the other. */
  const joints = [];
  /** @param {(typeof rows)[0][0]} step @param {number} row */
  const draw = ({ name, initial, actions, exits }, row) => {
    const [title, time] = [html("strong"), html("span")];
    const box = html(
      "div",
      { "data-step": name },
      html("div", { class: "line" }, title, time),
      actions.map((action) => html("code", {}, action)),
    );
    /** @param {Reading | null} reading */
    const show = (reading) => {
      const [sign, look] = !reading?.value
        ? ["", ""]
        : reading.quality === "bad"
          ? ["✕ ", "doubtful"]
          : ["▶ ", "active"];
      [title.textContent, box.className, time.hidden] = [
        sign + name,
        `step ${initial ? "initial" : ""} ${look}`,
        look !== "active",
      ];
    };
    watchers.push(
      [`${block}.${name}.X`, show],
      [`${block}.${name}.T`, (reading) => time.replaceChildren(reading ? format(reading.value, "TIME") : "")],
    );
    const isBelow = (/** @type {string} */ name) =>
      rows[row + 1]?.some((step) => step.name.toLowerCase() === name.toLowerCase());
    const ways = exits.map(({ from, to, condition }) => {
      const jumps = to.filter((name) => !isBelow(name)).map((name) => html("div", {}, html("strong", {}, `↳ ${name}`)));
      const way = html(
        "div",
        { class: "transition" },
        html("code", {}, condition),
        from.length > 1 && hint(`with all of ${from.join(", ")}`),
        jumps,
      );
      joints.push([box, way]);
      for (const name of to.filter(isBelow)) joints.push([way, name.toLowerCase()]);
      return way;
    });
    boxes.set(name.toLowerCase(), box);
    return html("div", { class: "branch" }, box, html("div", { class: "branches" }, ways));
  };
  const drawn = rows.map((row, at) =>
    html(
      "div",
      { class: "branches" },
      row.map((step) => draw(step, at)),
    ),
  );
  const frame = html("div", { class: "chart", "aria-label": "Chart" }, lines, drawn);
  /** @param {(typeof joints)[0]} joint */
  const line = ([upper, lower]) => {
    const target = typeof lower === "string" ? (boxes.get(lower) ?? upper) : lower;
    const [origin, from, to] = [frame, upper, target].map((each) => each.getBoundingClientRect());
    const [start, end] = [from.bottom - origin.top, to.top - origin.top];
    const [left, right] = [from, to].map((each) => each.left - origin.left + INDENT);
    return svg("path", { d: `M${left},${start}C${left},${end} ${right},${start} ${right},${end}` });
  };
  new ResizeObserver(() => lines.replaceChildren(...joints.map(line))).observe(frame);
  return frame;
}
