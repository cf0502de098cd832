// The chart of the trends.

import { format, when } from "./readings.js";

export const COLOURS = ["#2f81d6", "#1a9e6e", "#8a6fe0", "#1b9fb0", "#c54fa8", "#8c6d46", "#6b7a8f", "#7a9a01"];
const DAY = 86400;
const WIDTH_AN_AXIS = 300;

/** With as many digits as tell them apart. @param {unknown} _ @param {number[]} values */
const valueLabels = (_, values) => values.map((value) => `${Number(value.toPrecision(12))}`);

/** @param {unknown} _ @param {string[] | null} labels */
const axisWidth = (_, labels) => 16 + 8 * Math.max(1, ...(labels ?? []).map((label) => label.length));

/** @param {any} chart @param {number[]} times */
function timeLabels(chart, times) {
  const { min, max } = chart.scales.x;
  const hasDates = new Date(1000 * min).toDateString() !== new Date().toDateString();
  return times.map((time) => {
    const date = new Date(1000 * time);
    const clock = date.toLocaleTimeString([], {
      hourCycle: "h23",
      timeStyle: max - min > DAY / 24 ? "short" : "medium",
    });
    return hasDates ? `${clock}\n${date.toLocaleDateString()}` : clock;
  });
}

/** @param {HTMLElement} frame @param {{ name: string, scale: string }[]} lines @param {AbortSignal} signal */
export function plot(frame, lines, signal) {
  const { uPlot } = /** @type {any} */ (globalThis);
  const axis = {
    stroke: () => getComputedStyle(frame).color,
    grid: { stroke: "#8884", width: 1 },
    ticks: { show: false },
  };
  const scales = [...new Set(lines.map((line) => line.scale))];
  const style = { width: 2, paths: uPlot.paths.stepped({ align: 1 }), points: { show: false } };
  /** @param {unknown} _ @param {number | null} value */
  const value = (_, value) => (value === null ? "–" : format(value));
  /** @param {unknown} _ @param {number | null} time */
  const clock = (_, time) => (time ? when(1000 * time) : "");
  const options = {
    width: 600,
    height: 300,
    cursor: { drag: { x: false }, bind: { dblclick: () => null } },
    scales: { "on/off": { range: [-0.05, 1.05] } },
    series: [
      { value: clock },
      ...lines.map(({ name, scale }, at) => ({ ...style, label: name, scale, value, stroke: COLOURS[at] })),
    ],
    axes: [
      { ...axis, space: 100, values: timeLabels },
      // The legend has the values of those that there is no room for.
      ...scales.slice(0, Math.max(2, frame.clientWidth / WIDTH_AN_AXIS)).map((scale, at) => ({
        ...axis,
        ...(scale === "on/off" && { splits: [0, 1] }),
        scale,
        label: scale,
        stroke: COLOURS[lines.findIndex((line) => line.scale === scale)],
        values: valueLabels,
        size: axisWidth,
        side: at % 2 ? 1 : 3,
        grid: { ...axis.grid, show: !at },
      })),
    ],
  };
  const chart = new uPlot(options, [[], ...lines.map(() => [])], frame);
  const legend = () => frame.querySelector(".u-legend")?.clientHeight ?? 0;
  const resizing = new ResizeObserver(() =>
    chart.setSize({ width: frame.clientWidth - 24, height: Math.max(200, frame.clientHeight - legend() - 32) }),
  );
  resizing.observe(frame);
  signal.addEventListener("abort", () => {
    resizing.disconnect();
    chart.destroy();
  });
  return {
    /** @type {HTMLElement} */
    area: chart.over,
    /** The other scales follow from `data`. @param {(number | null)[][]} data @param {number} min @param {number} max */
    draw(data, min, max) {
      chart.batch(() => {
        chart.setData(data);
        chart.setScale("x", { min, max });
      });
      if (!chart.root.matches(":hover")) chart.setLegend({ idx: data[0].length - 1 });
      const ranges = scales.map(
        (scale) => `${scale} from ${value(0, chart.scales[scale].min)} to ${value(0, chart.scales[scale].max)}`,
      );
      frame.ariaLabel = `Trend from ${when(1000 * min)} to ${when(1000 * max)}; ${ranges.join(", ")}`;
    },
  };
}
