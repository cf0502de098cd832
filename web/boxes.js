// What a graph's boxes have in them, and which of its wires are labels rather than lines.

export const ROW = 21;
export const HEAD = 26;
export const CHARACTER = 7.3;
export const VALUE_LENGTH = 12;
const LONGEST_LABEL = 32;
/** A pin with more wires than this has a label. */
const MOST_LINES = 4;

/** @param {string} name @param {string} label @param {boolean} isOutput @param {Pin} [pin] @returns {Row} */
function newRow(name, label, isOutput, pin) {
  const isPlain = !pin?.is_computed || /^(PREV\()?[A-Za-z_][\w.]*\)?$/.test(pin.wire ?? "");
  return { name, label, isOutput, expression: isPlain ? null : pin.wire, from: [], to: [], y: 0 };
}

/** @param {GraphNode} node @param {Row[]} rows @returns {Box} */
const newBox = (node, rows) => ({ node, rows, x: 0, y: 0, width: 0, height: 0 });

/** A device is two boxes, so that what is read of it can stand on the left and its outputs on the right. @param {Graph} graph */
function boxesByNode(graph) {
  /** @type {Map<string, Box>[]} */
  const [boxes, devices] = [new Map(), new Map()];
  for (const node of graph.nodes) {
    const { name, inputs, outputs } = node;
    if (node.kind === "tag" && name.includes(".")) {
      const [device, type] = [name.slice(0, name.indexOf(".")), inputs.length ? "outputs" : "device"];
      const box =
        devices.get(`${device} ${type}`) ??
        newBox({ name: device, label: device, kind: "device", type, inputs: [], outputs: [] }, []);
      box.node.inputs.push(...inputs);
      box.rows.push(newRow(name, name.slice(device.length + 1), !inputs.length, inputs[0]));
      devices.set(`${device} ${type}`, box);
      boxes.set(name, box);
    } else if (node.kind === "block") {
      const rows = [inputs, outputs].flatMap((pins) =>
        pins.map((pin) => newRow(pin.name, pin.label, pins === outputs, pin)),
      );
      boxes.set(name, newBox(node, rows));
    } else {
      boxes.set(name, newBox(node, [newRow(name, "", true, inputs[0])]));
    }
  }
  return boxes;
}

/** Code may use a variable that is no pin, and then gets a row for it. @param {Box} box @param {Wire} wire @param {boolean} isOutput */
function rowOf(box, wire, isOutput) {
  const name = isOutput ? wire.source : wire.target;
  const found = box.rows.find(
    (row) => name === row.name || [".", "["].some((sign) => name.startsWith(row.name + sign)),
  );
  const row = found ?? box.rows.find((row) => row.name === wire.source && row.isOutput === isOutput);
  if (row) return row;
  const added = newRow(wire.source, wire.source.replace(`${box.node.name}.`, ""), isOutput);
  box.rows.splice(isOutput ? box.rows.length : 0, 0, added);
  return added;
}

/** Those that close a circle. @param {Edge[]} edges */
function backwards(edges) {
  const leaving = Map.groupBy(edges, (edge) => edge.from);
  const [entered, left, found] = [new Set(), new Set(), new Set()];
  /** @param {Box} box */
  const visit = (box) => {
    if (entered.has(box)) return;
    entered.add(box);
    for (const edge of leaving.get(box) ?? []) {
      if (entered.has(edge.to) && !left.has(edge.to)) found.add(edge);
      visit(edge.to);
    }
    left.add(box);
  };
  for (const box of leaving.keys()) visit(box);
  return found;
}

/** The other ends of a label's wires. @param {Wire[]} wires @param {boolean} isOutput */
export const endsOf = (wires, isOutput) => [...new Set(wires.map((wire) => (isOutput ? wire.target : wire.source)))];

/** @param {Wire[]} wires @param {boolean} isOutput @param {string} scope */
export function labelText(wires, isOutput, scope) {
  const [first, ...others] = endsOf(wires, isOutput);
  const name = scope ? first.replace(`${scope}.`, "") : first;
  const short = name.length > LONGEST_LABEL ? `…${name.slice(-LONGEST_LABEL)}` : name;
  const text = `${wires.every((wire) => wire.previous) ? "PREV " : ""}${short}${others.length ? ` +${others.length}` : ""}`;
  return isOutput ? `${text} ▸` : `▸ ${text}`;
}

/** @param {Box} box @param {string} scope */
function measure(box, scope) {
  const lengths = [box.node.label.length + (box.node.kind === "variable" ? 0 : box.node.type.length + 4)];
  let y = HEAD + 2;
  for (const row of box.rows) {
    row.y = y + ROW / 2;
    const labels = [row.from, row.to].flatMap((wires) =>
      wires.length ? [labelText(wires, wires === row.to, scope)] : [],
    );
    y += ROW * (1 + labels.length + (row.expression ? 1 : 0));
    lengths.push(
      row.label.length + 1 + VALUE_LENGTH,
      Math.min(row.expression?.length ?? 0, LONGEST_LABEL),
      ...labels.map((label) => label.length),
    );
  }
  [box.width, box.height] = [Math.ceil(Math.max(...lengths) * CHARACTER) + 18, y + 3];
}

/** With the wires that are to be drawn. @param {Graph} graph */
export function boxesOf(graph) {
  const boxes = boxesByNode(graph);
  /** @type {Edge[]} */
  const edges = [];
  for (const wire of [...graph.wires, ...graph.links]) {
    const [from, to] = [boxes.get(wire.from), boxes.get(wire.to)];
    if (from && to) edges.push({ wire, from, to, fromRow: rowOf(from, wire, true), toRow: rowOf(to, wire, false) });
    else if (from) rowOf(from, wire, true).to.push(wire);
    else if (to) rowOf(to, wire, false).from.push(wire);
  }
  const [leaving, arriving] = [Map.groupBy(edges, (edge) => edge.fromRow), Map.groupBy(edges, (edge) => edge.toRow)];
  /** @param {Edge} edge */
  const isOneOfMany = ({ fromRow, toRow }) =>
    [leaving.get(fromRow), arriving.get(toRow)].some((all = []) => all.length > MOST_LINES);
  const candidates = edges.filter((edge) => !edge.wire.previous && !isOneOfMany(edge));
  const lines = new Set(candidates).difference(backwards(candidates));
  for (const { wire, fromRow, toRow } of edges.filter((edge) => !lines.has(edge))) {
    fromRow.to.push(wire);
    toRow.from.push(wire);
  }
  const all = [...new Set(boxes.values())];
  for (const box of all) measure(box, graph.scope);
  return { boxes: all, edges: [...lines] };
}
