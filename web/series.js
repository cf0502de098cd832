// The variables that are trended, and their points: what is recorded, and what the stream has brought.

import { get } from "./api.js";

export const MOST_LINES = 8;
const POINTS_DRAWN = 2000;
const POINTS_AN_ANSWER = 100_000;
const MOST_LIVE_POINTS = 20_000;
/** In seconds. */
const LONGEST_SILENCE = 2.5;
const MOST_DOWNLOADED = 2_000_000;

/** @type {Set<string>} */
export const chosen = new Set(JSON.parse(sessionStorage.getItem("trends") ?? "[]"));

/** @param {Reading} reading */
export const canTrend = (reading) => ["number", "boolean", "bigint"].includes(typeof reading.value);

/** The first gives way if there is no room. @param {string} name */
export function addTrend(name) {
  chosen.add(name);
  for (const old of [...chosen].slice(0, -MOST_LINES)) chosen.delete(old);
}

/** @param {string} timestamp */
export const seconds = (timestamp) => Date.parse(timestamp) / 1000;

/** @param {number} time */
const stamp = (time) => new Date(1000 * Math.max(0, time)).toISOString();

/** @param {{ value: any, quality: string }} reading @param {number} time @returns {Point} */
const pointOf = ({ value, quality }, time) => ({
  time,
  quality,
  value: quality === "bad" || value === null ? null : Number(value),
  exact: quality === "bad" || value === null ? "" : `${typeof value === "boolean" ? Number(value) : value}`,
});

/** With the value that held as it began. @param {string} name @param {number} from @param {number | undefined} to @param {number} points */
async function history(name, from, to, points) {
  const found = await get(`history/${encodeURIComponent(name)}`, { from: stamp(from), to: to && stamp(to), points });
  /** @type {Point[]} */
  const all = [found.before, ...found.points].filter(Boolean).map((point) => pointOf(point, seconds(point.timestamp)));
  return { all, isThinned: found.thinned };
}

/** What lies between two times, beginning with the value that held at the first. @param {Point[]} points @param {number} from @param {number} to */
function within(points, from, to) {
  const held = points.findLast((point) => point.time <= from);
  return [
    ...(held ? [{ ...held, time: from }] : []),
    ...points.filter((point) => point.time > from && point.time <= to),
  ];
}

export class Series {
  /** @type {Point[]} */
  past = [];
  /** @type {Point[]} */
  live = [];
  /** When the stream last spoke for it. */
  seenUntil = 0;

  /** @param {Reading} reading */
  constructor({ name, type, unit, recorded }) {
    this.name = name;
    this.isRecorded = recorded;
    this.scale = type === "BOOL" ? "on/off" : type === "TIME" ? "ms" : (unit ?? name);
  }

  /** Nothing is known of a time in which it was not watched. @param {number} time */
  see(time) {
    if (this.live.length && time > this.seenUntil + LONGEST_SILENCE) {
      if (this.isRecorded) this.live = [];
      else this.append({ value: null, quality: "bad" }, this.seenUntil);
    }
    this.seenUntil = time;
  }

  /** @param {{ value: any, quality: string }} reading @param {number} time */
  append(reading, time) {
    this.live.push(pointOf(reading, Math.max(time, this.live.at(-1)?.time ?? 0)));
    if (this.live.length > MOST_LIVE_POINTS) this.live.splice(0, MOST_LIVE_POINTS / 10);
  }

  /** @param {number} from @param {number | undefined} to */
  async recorded(from, to) {
    return this.isRecorded ? (await history(this.name, from, to, POINTS_DRAWN)).all : [];
  }

  /** @param {number} from @param {number} to */
  between(from, to) {
    const first = this.live[0]?.time ?? Infinity;
    return within([...this.past.filter((point) => point.time < first), ...this.live], from, to);
  }

  /** Every change, with none thinned out. @param {number} from @param {number} to @returns {Promise<Point[]>} */
  async inFull(from, to, room = MOST_DOWNLOADED) {
    if (!this.isRecorded) return this.between(from, to);
    const { all, isThinned } = await history(this.name, from, to, POINTS_AN_ANSWER);
    if (!isThinned) return within(all, from, to);
    if (room < POINTS_AN_ANSWER)
      throw new Error(`${this.name} has too many changes in this span. Choose a shorter one.`);
    const middle = Math.round(500 * (from + to)) / 1000;
    const early = await this.inFull(from, middle, room);
    return early.concat((await this.inFull(middle, to, room - early.length)).filter((point) => point.time > middle));
  }
}

/** @type {Map<string, Series>} */
const kept = new Map();

/** With what has been drawn of it so far. @param {Reading} reading */
export function seriesOf(reading) {
  for (const name of kept.keys()) if (!chosen.has(name)) kept.delete(name);
  const [old, series] = [kept.get(reading.name), new Series(reading)];
  if (old?.scale === series.scale && !series.isRecorded)
    Object.assign(series, { live: old.live, seenUntil: old.seenUntil });
  kept.set(reading.name, series);
  return series;
}

/** For uPlot: the times, and the value that each line holds at each. @param {Series[]} lines @param {number} from @param {number} to */
export function columns(lines, from, to) {
  const all = lines.map((line) => line.between(from, to));
  const times = [...new Set([...all.flat().map((point) => point.time), to])].sort((a, b) => a - b);
  /** @param {Point[]} points */
  const held = (points) => {
    let at = -1;
    return times.map((time) => {
      while (points[at + 1]?.time <= time) at += 1;
      return points[at]?.value ?? null;
    });
  };
  return [times, ...all.map(held)];
}

/** @param {Series[]} lines @param {number} from @param {number} to */
export async function csv(lines, from, to) {
  const parts = ["name,timestamp,value,quality\n"];
  for (const line of lines) {
    const points = await line.inFull(from, to);
    parts.push(points.map(({ time, exact, quality }) => `${line.name},${stamp(time)},${exact},${quality}\n`).join(""));
  }
  return new Blob(parts, { type: "text/csv" });
}
