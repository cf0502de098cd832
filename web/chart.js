// A sequential function chart, from its initial step down, with its active steps.

import { hint, html } from "./dom.js";
import { format } from "./readings.js";

/** Each row has the steps that first follow from those above. @param {Code} code */
function rowsOf({ steps, transitions }) {
  const same = (/** @type {string} */ a) => (/** @type {string} */ b) => a.toLowerCase() === b.toLowerCase();
  let [row, rest] = [steps.filter((step) => step.initial), steps.filter((step) => !step.initial)];
  const rows = [];
  while (row.length || rest.length) {
    const above = row.map((step) => step.name);
    const next = transitions.filter(({ from }) => from.some((name) => above.some(same(name)))).flatMap(({ to }) => to);
    rows.push(row);
    row = rest.filter((step) => next.some(same(step.name)));
    if (!row.length) row = rest.slice(0, 1);
    rest = rest.filter((step) => !row.includes(step));
  }
  return rows.map((row) =>
    row.map((step) => ({ ...step, exits: transitions.filter(({ from }) => from.some(same(step.name))) })),
  );
}

/** @param {Code} code @param {string} block @param {Watcher[]} watchers */
export function chart(code, block, watchers) {
  /** @param {ReturnType<typeof rowsOf>[0][0]} step */
  const draw = ({ name, initial, actions, exits }) => {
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
    const ways = exits.map(({ from, to, condition }) =>
      html(
        "div",
        { class: "transition" },
        html("code", {}, condition),
        hint(from.length > 1 && `with all of ${from.join(", ")} `, `→ ${to.join(" and ")}`),
      ),
    );
    return html("div", {}, box, ways);
  };
  return html(
    "div",
    { class: "chart", "aria-label": "Chart" },
    rowsOf(code).map((row) => html("div", { class: "branches" }, row.map(draw))),
  );
}
