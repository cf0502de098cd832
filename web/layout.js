// Where boxes and wires go. Everything flows from left to right, and parts that no line joins stand side by side.

import { order } from "./ordering.js";

const [COLUMN_GAP, BOX_GAP, WIRE_GAP, PART_GAP, MARGIN] = [56, 18, 10, 32, 20];
const STRAIGHTENING = 12;

/** @param {Box[]} boxes @param {Edge[]} edges */
function partsOf(boxes, edges) {
  const parts = new Map(boxes.map((box) => [box, [box]]));
  for (const { from, to } of edges) {
    const joined = [...new Set([from, to].flatMap((box) => parts.get(box) ?? []))];
    for (const box of joined) parts.set(box, joined);
  }
  return [...new Set(parts.values())];
}

/** Each box is right of all that feed it, and no further from those that it feeds than it must be. @param {Box[]} boxes @param {Edge[]} edges */
function ranksOf(boxes, edges) {
  const ranks = new Map(boxes.map((box) => [box, 0]));
  const rank = (/** @type {Box} */ box) => ranks.get(box) ?? 0;
  for (let late = edges; late.length; late = edges.filter(({ from, to }) => rank(to) <= rank(from))) {
    for (const { from, to } of late) ranks.set(to, Math.max(rank(to), rank(from) + 1));
  }
  for (const box of boxes.toSorted((a, b) => rank(b) - rank(a))) {
    const readers = edges.filter(({ from }) => from === box).map(({ to }) => rank(to));
    if (readers.length > edges.filter(({ to }) => to === box).length) ranks.set(box, Math.min(...readers) - 1);
  }
  return rank;
}

/** @param {Box[]} boxes @param {Edge[]} edges */
function columnsOf(boxes, edges) {
  const rank = ranksOf(boxes, edges);
  /** @type {Slot[][]} */
  const columns = Array.from({ length: Math.max(...boxes.map(rank)) + 1 }, () => []);
  /** @param {Box | null} box @param {number} column @returns {Slot} */
  const add = (box, column) => {
    columns[column].push({ box, height: box?.height ?? 0, y: 0, place: 0, before: [], after: [] });
    return columns[column][columns[column].length - 1];
  };
  const slots = new Map(boxes.map((box) => [box, add(box, rank(box))]));
  for (const { wire, from, to, fromRow, toRow } of edges) {
    let [left, leftY] = [/** @type {Slot} */ (slots.get(from)), fromRow.y];
    for (let column = rank(from) + 1; column <= rank(to); column++) {
      // The wires of one pin run together for as long as they can.
      const shared = left.after.find((each) => each.leftY === leftY && !each.right.box && column < rank(to));
      const [right, rightY] =
        column === rank(to) ? [/** @type {Slot} */ (slots.get(to)), toRow.y] : [shared?.right ?? add(null, column), 0];
      if (!shared) {
        const segment = { source: wire.source, left, right, leftY, rightY };
        left.after.push(segment);
        right.before.push(segment);
      }
      [left, leftY] = [right, rightY];
    }
  }
  return columns.filter((column) => column.length);
}

/** As near to the height that would make its wires level as its neighbours let each slot be. @param {Slot[]} column @param {boolean} isLeft */
function straighten(column, isLeft) {
  /** @type {{ sum: number, members: [Slot, number][] }[]} Those that touch, each with its distance from the column's top. */
  const stacks = [];
  const top = (/** @type {(typeof stacks)[0]} */ stack) => stack.sum / stack.members.length;
  let offset = 0;
  for (const slot of column) {
    const [before, after] = [
      slot.before.map((each) => each.left.y + each.leftY - each.rightY),
      slot.after.map((each) => each.right.y + each.rightY - each.leftY),
    ];
    const wishes = (isLeft && before.length) || !after.length ? before : after;
    let stack = {
      sum: wishes.reduce((sum, wish) => sum + wish, 0) / (wishes.length || 1) - offset,
      members: /** @type {[Slot, number][]} */ ([[slot, offset]]),
    };
    while (stacks.length && top(stacks[stacks.length - 1]) > top(stack)) {
      const [above] = stacks.splice(-1);
      stack = { sum: above.sum + stack.sum, members: [...above.members, ...stack.members] };
    }
    stacks.push(stack);
    offset += slot.height + (slot.box ? BOX_GAP : WIRE_GAP);
  }
  for (const stack of stacks) for (const [slot, offset] of stack.members) slot.y = top(stack) + offset;
}

/** @param {Box[]} boxes @param {Edge[]} edges */
function arrange(boxes, edges) {
  const columns = order(columnsOf(boxes, edges));
  for (let round = 0; round < STRAIGHTENING; round++) {
    for (const column of round % 2 ? columns.toReversed() : columns) straighten(column, round % 2 === 0);
  }
  const top = Math.min(...columns.map(([first]) => first.y));
  for (const slot of columns.flat()) slot.y = Math.round(slot.y - top);
  const widths = columns.map((column) => Math.max(...column.map((slot) => slot.box?.width ?? 0)));
  const height = Math.max(...columns.flat().map((slot) => slot.y + slot.height));
  return { columns, widths, height, width: widths.reduce((sum, width) => sum + width + COLUMN_GAP, -COLUMN_GAP) };
}

/** Places the boxes, and returns the wires. @param {ReturnType<typeof arrange>} part @param {number} x @param {number} y */
function place({ columns, widths }, x, y) {
  return columns.flatMap((column, at) => {
    const left = widths.slice(0, at).reduce((sum, width) => sum + width + COLUMN_GAP, x);
    const [start, end] = [left + widths[at], left + widths[at] + COLUMN_GAP];
    for (const slot of column) Object.assign(slot.box ?? {}, { x: left, y: y + slot.y, width: widths[at] });
    return column
      .flatMap((slot) => slot.after)
      .map((segment) => {
        const [from, to, middle] = [
          y + segment.left.y + segment.leftY,
          y + segment.right.y + segment.rightY,
          (start + end) / 2,
        ];
        const through = segment.right.box ? "" : `h${widths[at + 1]}`;
        return {
          source: segment.source,
          path: `M${start},${from}C${middle},${from} ${middle},${to} ${end},${to}${through}`,
        };
      });
  });
}

/** @param {Box[]} boxes @param {Edge[]} edges @param {number} room The width of the screen. */
export function layOut(boxes, edges, room) {
  const parts = partsOf(boxes, edges).map((part) =>
    arrange(
      part,
      edges.filter(({ from }) => part.includes(from)),
    ),
  );
  parts.sort((a, b) => b.columns.length - a.columns.length);
  let [x, y, width, height] = [MARGIN, MARGIN, 0, 0];
  const wires = parts.flatMap((part) => {
    if (x > MARGIN && x + part.width + MARGIN > room) [x, y] = [MARGIN, height + PART_GAP];
    const wires = place(part, x, y);
    [width, height] = [Math.max(width, x + part.width), Math.max(height, y + part.height)];
    x += part.width + PART_GAP;
    return wires;
  });
  return { wires, width: width + MARGIN, height: height + MARGIN };
}
