// Puts the boxes of each column in the order in which the fewest wires cross. It goes by pins, and not by boxes alone.

const MOST_STARTS = 40;
const SWEEPS = 6;
/** Fewer starts are tried as the square of the wires grows. */
const EFFORT = 40_000;

/** @param {Segment} a @param {Segment} b */
const leftOrder = (a, b) => a.left.place - b.left.place || a.leftY - b.leftY;
/** @param {Segment} a @param {Segment} b */
const rightOrder = (a, b) => a.right.place - b.right.place || a.rightY - b.rightY;

/** @param {Segment[]} these @param {Segment[]} those @param {(a: Segment, b: Segment) => boolean} holds */
const pairs = (these, those, holds) => these.reduce((sum, a) => sum + those.filter((b) => holds(a, b)).length, 0);

/** @param {Slot[][]} columns */
function crossings(columns) {
  const gaps = columns.map((column) => column.flatMap((slot) => slot.after));
  return gaps.reduce((sum, all) => sum + pairs(all, all, (a, b) => leftOrder(a, b) < 0 && rightOrder(a, b) > 0), 0);
}

/** Of their own wires, while the one is above the other. @param {Slot} upper @param {Slot} lower */
const cost = (upper, lower) =>
  pairs(upper.before, lower.before, (a, b) => leftOrder(a, b) > 0) +
  pairs(upper.after, lower.after, (a, b) => rightOrder(a, b) > 0);

/** @param {Slot[]} column @param {(slot: Slot) => number} key */
function sort(column, key) {
  const keys = new Map(column.map((slot) => [slot, key(slot)]));
  column.sort((a, b) => (keys.get(a) ?? 0) - (keys.get(b) ?? 0));
  number(column);
}

/** @param {Slot[]} column */
function number(column) {
  for (const [place, slot] of column.entries()) slot.place = place;
}

/** Moves each slot to its best place. @param {Slot[]} column */
function sift(column) {
  for (const slot of [...column]) {
    const others = column.filter((other) => other !== slot);
    const costs = [0];
    for (const other of others) costs.push(costs[costs.length - 1] + cost(other, slot) - cost(slot, other));
    const [least, now] = [Math.min(...costs), column.indexOf(slot)];
    column.splice(0, column.length, ...others.toSpliced(costs[now] === least ? now : costs.indexOf(least), 0, slot));
  }
  number(column);
}

/** The middle of the pins that it is wired to on one side. @param {Slot} slot @param {boolean} isLeft */
function middle(slot, isLeft) {
  const places = isLeft
    ? slot.before.map(({ left, leftY }) => left.place + leftY / (left.height + 1))
    : slot.after.map(({ right, rightY }) => right.place + rightY / (right.height + 1));
  return places.length ? places.reduce((sum, place) => sum + place) / places.length : slot.place;
}

/** @param {Slot[][]} columns */
export function order(columns) {
  columns.forEach(number);
  let [best, fewest, seed] = [columns.map((column) => [...column]), crossings(columns), 1];
  // Always the same, so that a diagram does not change from one visit to the next.
  const random = () => {
    seed = (seed * 48271) % 2147483647;
    return seed;
  };
  const wires = columns.flat().flatMap((slot) => slot.after).length;
  for (let start = 0; fewest > 0 && start < Math.min(MOST_STARTS, EFFORT / wires ** 2); start++) {
    for (const column of start ? columns : []) sort(column, random);
    for (let sweep = start % 2; fewest > 0 && sweep < SWEEPS; sweep++) {
      const isLeft = sweep % 2 === 0;
      for (const column of isLeft ? columns : columns.toReversed()) sort(column, (slot) => middle(slot, isLeft));
      [...columns, ...columns.toReversed()].forEach(sift);
      const count = crossings(columns);
      if (count < fewest) [best, fewest] = [columns.map((column) => [...column]), count];
    }
  }
  best.forEach(number);
  return best;
}
