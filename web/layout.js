// Where the boxes and wires of a graph go.

export const ROW = 20;
export const HEAD = 40;
// Beside a block, for the values on the wires that leave it.
export const VALUE_ROOM = 104;
export const CHARACTER = 7.3;

const isPlain = (wire) => /^(PREV\()?[A-Za-z_][\w.]*\)?$/.test(wire);

function measure(node) {
  const longest = (texts) => Math.max(...texts.map((text) => text.length)) * CHARACTER;
  if (node.kind !== "block") {
    return { ...node, width: Math.max(120, longest([node.label]) + 28), height: 44, room: 0, rows: [] };
  }
  let y = HEAD + ROW / 2 + 2;
  const rows = [...node.outputs.map((pin) => ({ ...pin, isOutput: true })), ...node.inputs].map((pin) => {
    const expression = pin.wire && pin.is_computed && !isPlain(pin.wire) ? pin.wire : null;
    y += ROW + (expression ? 13 : 0);
    return { ...pin, expression, y: y - ROW - (expression ? 13 : 0) };
  });
  const width = Math.max(
    rows.some((row) => row.expression) ? 200 : 150,
    longest([node.label, node.type]) + 34,
    longest(["", ...rows.map((row) => row.label)]) + 104,
  );
  return { ...node, rows, width, height: y - ROW / 2 + 4, room: VALUE_ROOM };
}

// The height at which a variable's wire meets a box.
function port(box, name) {
  const row = box.rows.find(
    (row) => name === row.name || name.startsWith(`${row.name}.`) || name.startsWith(`${row.name}[`),
  );
  return box.y + (row?.y ?? (box.kind === "block" ? HEAD / 2 : box.height / 2));
}

// A wire through PREV starts at a box of its own, so that everything flows from left to right.
export function layOut(graph) {
  const boxes = new Map(graph.nodes.map((node) => [node.name, measure(node)]));
  const wires = graph.wires.map((wire) => {
    if (!wire.previous) return wire;
    const from = `PREV ${wire.source} ${wire.to}`;
    boxes.set(
      from,
      measure({
        name: wire.source,
        label: `PREV ${wire.source.slice(graph.scope ? graph.scope.length + 1 : 0)}`,
        kind: "previous",
      }),
    );
    return { ...wire, from };
  });
  const model = new dagre.graphlib.Graph({ multigraph: true }).setGraph({
    rankdir: "LR",
    nodesep: 16,
    ranksep: 56,
    edgesep: 10,
  });
  for (const [id, box] of boxes) model.setNode(`n ${id}`, { width: box.width + box.room, height: box.height });
  wires.forEach((wire, index) => {
    model.setEdge(`n ${wire.from}`, `n ${wire.to}`, {}, `w${index}`);
  });
  dagre.layout(model);
  for (const [id, box] of boxes) {
    const { x, y, width, height } = model.node(`n ${id}`);
    Object.assign(box, { x: x - width / 2, y: y - height / 2 });
  }
  const columns = [...Map.groupBy(boxes.values(), (box) => Math.round(box.x + (box.width + box.room) / 2)).values()]
    .map((column) => [
      Math.min(...column.map((box) => box.x)),
      Math.max(...column.map((box) => box.x + box.width + box.room)),
    ])
    .sort((a, b) => a[0] - b[0]);
  const route = (wire, index) => {
    const [from, to] = [boxes.get(wire.from), boxes.get(wire.to)];
    const bends = model.edge(`n ${wire.from}`, `n ${wire.to}`, `w${index}`).points.slice(1, -1);
    // Level through each column, at the height kept free for it, and bending only between columns.
    let [y, path] = [port(from, wire.source), `M${from.x + from.width},${port(from, wire.source)}`];
    const crossed = columns.filter(([left, right]) => right > from.x && left < to.x + 1);
    crossed.slice(1).forEach(([left, right], at) => {
      const next =
        at === crossed.length - 2
          ? port(to, wire.target)
          : (bends.find((bend) => bend.x > left && bend.x < right)?.y ?? y);
      const start = crossed[at][1];
      path += `H${start}C${(start + left) / 2},${y} ${(start + left) / 2},${next} ${left},${next}`;
      y = next;
    });
    return { ...wire, path: `${path}L${to.x},${port(to, wire.target)}` };
  };
  return {
    boxes: [...boxes.values()],
    wires: wires.map(route),
    width: model.graph().width,
    height: model.graph().height,
  };
}
