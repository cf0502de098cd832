// Values over time, in a window that follows the present or is moved through the past.

import { variable } from "./api.js";
import { ask, telling } from "./dialogs.js";
import { button, download, hint, html, select } from "./dom.js";
import { finder } from "./finder.js";
import { on } from "./live.js";
import { COLOURS, plot } from "./plot.js";
import { liveValue } from "./readings.js";
import { addTrend, canTrend, chosen, columns, csv, seconds, seriesOf } from "./series.js";

/** @typedef {import("./series.js").Series} Series */

const SPANS = {
  "1 min": 60,
  "5 min": 300,
  "1 hour": 3600,
  "8 hours": 28800,
  "1 day": 86400,
  "7 days": 604800,
  "30 days": 2592000,
};
const ALL = "All history";
/** The live points are bounded, so the history takes them over now and then. */
const RELOAD_MS = 60_000;
const SETTLING_MS = 150;

/** In seconds. Without an end it follows the present. @type {{ choice: string, span: number, end: number | undefined }} */
const view = { choice: "5 min", span: 300, end: undefined };

/** @param {HTMLElement} area @param {(share: number) => void} move By so much of the window. */
function draggable(area, move) {
  let x = 0;
  area.addEventListener("pointerdown", (event) => {
    x = event.clientX;
    area.setPointerCapture(event.pointerId);
  });
  area.addEventListener("pointermove", (event) => {
    if (!area.hasPointerCapture(event.pointerId)) return;
    move((x - event.clientX) / area.clientWidth);
    x = event.clientX;
  });
}

/** Keeps the chart drawn, and returns what moves it. @param {Series[]} lines @param {HTMLElement} frame @param {number} start The gateway's time. @param {AbortSignal} signal */
function follow(lines, frame, start, signal) {
  const chart = plot(frame, lines, signal);
  let [now, timer, turn] = [start, 0, 0];
  const range = () => /** @type {[number, number]} */ ([(view.end ?? now) - view.span, view.end ?? now]);
  const draw = () => chart.draw(columns(lines, ...range()), ...range());
  const load = async () => {
    const [own, isAll] = [++turn, view.choice === ALL && view.end === undefined];
    const pasts = await Promise.all(
      lines.map((line) => line.recorded(isAll ? 0 : range()[0], view.end).catch(() => [])),
    );
    if (own !== turn || signal.aborted) return;
    for (const [at, line] of lines.entries()) line.past = pasts[at];
    if (isAll) view.span = Math.max(60, ...pasts.map(([first]) => 1.02 * (now - (first?.time ?? now))));
    draw();
    loadIn(RELOAD_MS);
  };
  /** @param {number} milliseconds */
  const loadIn = (milliseconds) => {
    clearTimeout(timer);
    timer = setTimeout(load, milliseconds);
  };
  /** @param {Partial<typeof view>} change */
  const show = (change) => {
    Object.assign(view, change, (change.end ?? 0) >= now && { end: undefined });
    draw();
    loadIn(SETTLING_MS);
  };
  /** @param {number} share */
  const move = (share) => show({ end: Math.max(view.span, (view.end ?? now) + share * view.span) });
  /** @param {{ timestamp: string, variables: Reading[] }} values */
  const append = ({ timestamp, variables }) => {
    now = seconds(timestamp);
    for (const line of lines) line.see(now);
    for (const reading of variables) lines.find((line) => line.name === reading.name)?.append(reading, now);
    if (view.end === undefined) draw();
  };
  on("values", append, signal);
  on("lost", () => lines.map((line) => line.append({ value: null, quality: "bad" }, now)), signal);
  signal.addEventListener("abort", () => clearTimeout(timer));
  draggable(chart.area, move);
  frame.addEventListener(
    "keydown",
    ({ key }) => ["ArrowLeft", "ArrowRight"].includes(key) && move(key === "ArrowLeft" ? -0.25 : 0.25),
  );
  load();
  return { show, move, range };
}

/** @param {Context} context @returns {Promise<View>} */
export async function trends({ watchers, again, signal }) {
  const found = await Promise.all(
    [...chosen].map((name) => variable(name).catch((error) => void (error.status === 404 && chosen.delete(name)))),
  );
  const lines = found.flatMap((reading) => (reading ? [seriesOf(reading)] : []));
  sessionStorage.setItem("trends", JSON.stringify([...chosen]));
  /** @param {string} name */
  const add = async (name) => {
    if (!canTrend(await variable(name))) return ask(name, html("p", {}, "Only a number or a BOOL has a trend."));
    addTrend(name);
    again();
  };
  const adding = finder("Add a variable", add);
  if (!lines.length)
    return {
      content: [
        html("div", { class: "tools" }, adding),
        html("p", { class: "empty" }, "Add variables to watch them over time."),
      ],
    };
  /** @param {Series} line @param {number} at */
  const chip = ({ name, isRecorded }, at) => {
    const remove = button("✕", () => chosen.delete(name) && again(), { class: "link", "aria-label": `Remove ${name}` });
    const node = html(
      "span",
      { class: "chip" },
      name,
      liveValue(name, watchers),
      !isRecorded && hint("not recorded"),
      remove,
    );
    node.style.borderLeftColor = COLOURS[at];
    return node;
  };
  const [frame, buttons] = [
    html("div", { class: "plot", tabindex: 0, role: "img" }),
    html("span", { class: "actions end" }),
  ];
  const now = seconds((await variable("system.scans")).timestamp);
  const shown = () => {
    const { show, move, range } = follow(lines, frame, now, signal);
    /** @param {string} choice */
    const choose = (choice) =>
      show(
        choice === ALL
          ? { choice, end: undefined }
          : { choice, span: SPANS[/** @type {keyof typeof SPANS} */ (choice)] },
      );
    buttons.append(
      button("◀", () => move(-0.5), { "aria-label": "Earlier" }),
      button("▶", () => move(0.5), { "aria-label": "Later" }),
      button("Now", () => show({ end: undefined })),
      select(
        "Time span",
        [...Object.keys(SPANS), ALL].map((label) => [label, label]),
        view.choice,
        choose,
      ),
      button(
        "Download (CSV)",
        telling("Download", async () => download(await csv(lines, ...range()), "trend.csv")),
      ),
    );
  };
  return {
    content: [
      html("div", { class: "tools" }, adding, buttons),
      html("div", { class: "tools chips" }, lines.map(chip)),
      frame,
    ],
    shown,
  };
}
