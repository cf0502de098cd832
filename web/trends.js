// Values over time: what is recorded, and from there on what the stream brings.

import { get, variable } from "./api.js";
import { button, html } from "./dom.js";
import { finder } from "./finder.js";
import { events } from "./live.js";
import { liveValue } from "./readings.js";

const COLOURS = ["#2f81d6", "#e07b00", "#1a9e6e", "#c54fa8", "#8a6fe0", "#a08a00", "#d94848", "#1b9fb0"];
const SPANS = { "1 min": 60, "5 min": 300, "1 hour": 3600, "8 hours": 28800, "1 day": 86400 };
const MOST_POINTS = 20000;

const chosen = new Set(JSON.parse(sessionStorage.getItem("trends") ?? "[]"));
let span = "1 min";

export function addTrend(name) {
  if (chosen.size < COLOURS.length) chosen.add(name);
}

const clock = (time) => new Date(1000 * time).toLocaleTimeString([], { hour12: false });
const seconds = (timestamp) => Date.parse(timestamp) / 1000;
const number = (reading) => (reading.quality === "bad" || reading.value === null ? null : Number(reading.value));

async function load(name) {
  const each = await variable(name);
  const past = each.recorded
    ? await get(`history/${encodeURIComponent(name)}`, { from: `-${SPANS[span]}s`, points: 2000 })
    : { points: [] };
  const points = [past.before, ...past.points].filter(Boolean);
  return {
    name,
    scale: each.type === "BOOL" ? "on/off" : (each.unit ?? "value"),
    times: points.map((point) => seconds(point.timestamp)),
    values: points.map(number),
  };
}

function append(line, time, value) {
  if (time <= line.times.at(-1)) line.values[line.values.length - 1] = value;
  else {
    line.times.push(time);
    line.values.push(value);
  }
  const old = Math.max(
    line.times.findIndex((each) => each > time - SPANS[span]) - 1,
    line.times.length - MOST_POINTS,
    0,
  );
  line.times.splice(0, old);
  line.values.splice(0, old);
}

// Each value holds until the next, and to `now`.
function columns(lines, now) {
  const times = [...new Set([...lines.flatMap((line) => line.times), now])].sort((a, b) => a - b);
  const held = (line) => {
    let at = -1;
    return times.map((time) => {
      while (line.times[at + 1] <= time) at += 1;
      return line.values[at] ?? null;
    });
  };
  return [times, ...lines.map(held)];
}

function plot(frame, lines) {
  const axis = {
    stroke: () => getComputedStyle(frame).color,
    grid: { stroke: "#8884", width: 1 },
    ticks: { show: false },
  };
  const scales = [...new Set(lines.map((line) => line.scale))];
  const paths = uPlot.paths.stepped({ align: 1 });
  const options = {
    width: 600,
    height: 300,
    cursor: { drag: { x: false } },
    scales: { "on/off": { range: [-0.05, 1.05] } },
    series: [{ value: (_, time) => (time ? clock(time) : "") },
      ...lines.map((line, at) => ({
        label: line.name,
        scale: line.scale,
        stroke: COLOURS[at],
        width: 2,
        paths,
        points: { show: false },
      })),
    ],
    axes: [{ ...axis, space: 100, values: (_, times) => times.map(clock) },
      ...scales.map((scale, at) => ({
        ...axis,
        scale,
        label: scale,
        size: 64,
        side: at ? 1 : 3,
        grid: { ...axis.grid, show: !at },
      })),
    ],
  };
  return new uPlot(options, [[], ...lines.map(() => [])], frame);
}

export async function trends(_, watchers, again, signal) {
  const lines = (
    await Promise.all(
      [...chosen].map((name) => load(name).catch((error) => void (error.status === 404 && chosen.delete(name)))),
    )
  ).filter(Boolean);
  sessionStorage.setItem("trends", JSON.stringify([...chosen]));
  const after = (change) => (argument) => {
    change(argument);
    again();
  };
  const chip = (line, at) => {
    const node = html(
      "span",
      { class: "chip" },
      line.name,
      liveValue(line.name, watchers),
      button(
        "✕",
        after(() => chosen.delete(line.name)),
        { class: "link", "aria-label": `Remove ${line.name}` },
      ),
    );
    node.style.borderLeftColor = COLOURS[at];
    return node;
  };
  const options = Object.keys(SPANS).map((label) => html("option", { selected: label === span && "" }, label));
  const spans = html(
    "select",
    { class: "end", "aria-label": "Time span", onchange: after((event) => (span = event.target.value)) },
    options,
  );
  const frame = html("div", { class: "plot" });
  const tools = html("div", { class: "tools" }, finder("Add a variable", after(addTrend)), lines.map(chip), spans);
  if (!lines.length)
    return { content: [tools, html("p", { class: "empty" }, "Add variables to watch them over time.")] };
  const shown = () => {
    const chart = plot(frame, lines);
    let now = 0;
    const resizing = new ResizeObserver(() =>
      chart.setSize({ width: frame.clientWidth - 24, height: Math.max(200, frame.clientHeight - 64) }),
    );
    resizing.observe(frame);
    const follow = ({ detail }) => {
      now = seconds(detail.timestamp);
      for (const reading of detail.variables) {
        for (const line of lines.filter((line) => line.name === reading.name)) append(line, now, number(reading));
      }
      const data = columns(lines, now);
      chart.setData(data, false);
      chart.setScale("x", { min: now - SPANS[span], max: now });
      if (!chart.root.matches(":hover")) chart.setLegend({ idx: data[0].length - 1 });
    };
    events.addEventListener("values", follow, { signal });
    events.addEventListener("lost", () => lines.map((line) => append(line, now + 0.001, null)), { signal });
    signal.addEventListener("abort", () => {
      resizing.disconnect();
      chart.destroy();
    });
  };
  return { content: [tools, frame], shown };
}
