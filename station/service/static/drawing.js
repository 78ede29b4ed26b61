// The rack as a grid, and the drift plots. Every name goes in as a text node, never as markup.

export const MARKS = {
  sound: "✓", faulty: "✕", suspect: "?", repaired: "↻", untested: "–", doubtful: "·", expired: "·", unknown: "·",
};
const COLUMN = 66, ROW = 42, LEFT = 58, PORT = 46;

function shape(parent, tag, attributes = {}, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  parent.append(node);
  return node;
}

const short = (name) => (name.length > 8 ? name.slice(0, 7) + "…" : name);

// Draws once, and gives a function that shows a status on the drawing.
export function drawRack(parent, wiring, onPick) {
  const top = 10 + PORT * Math.max(1, ...wiring.columns.map((column) => column.ports.length));
  const across = Math.max(wiring.columns.length, Math.min(wiring.others.length, 8), 4);
  const bottom = top + ROW * wiring.rows.length + 4, width = LEFT + COLUMN * across;
  const start = wiring.columns.length ? bottom + 6 : 6;
  const svg = shape(parent, "svg", { viewBox: `0 0 ${width} ${start + PORT * Math.ceil(wiring.others.length / across)}`, role: "img", "aria-label": "The rack's wiring" });
  svg.style.minWidth = `${width * 0.55}px`;
  const x = new Map(wiring.columns.map((column, i) => [column.net, LEFT + COLUMN * (i + 0.5)]));
  const y = new Map(wiring.rows.map((net, i) => [net, top + ROW * (i + 0.5)]));
  const nets = [], elements = [], joins = new Map();

  function element(name, body, cx, cy, label = "", kind = "") {
    const group = shape(svg, "g", { "data-element": name });
    shape(group, ...body).classList.add("body");
    if (label) shape(group, "text", { x: cx, y: cy - 8 }, short(label));
    const mark = shape(group, "text", label ? { x: cx, y: cy + 10, class: "small" } : { x: cx, y: cy });
    group.addEventListener("click", () => onPick(name));
    elements.push({ name, group, mark, kind, title: shape(group, "title") });
  }
  const box = (name, cx, cy, kind) =>
    element(name, ["rect", { x: cx - 31, y: cy - 20, width: 62, height: 40, rx: 5 }], cx, cy, name, kind);

  for (const [net, at] of y) {
    nets.push([net, shape(svg, "line", { x1: 6, x2: width - 8, y1: at, y2: at })]);
    shape(svg, "text", { x: 6, y: at - 10, class: "small start" }, short(net));
  }
  for (const column of wiring.columns) {
    const at = x.get(column.net);
    nets.push([column.net, shape(svg, "line", { x1: at, x2: at, y1: column.ports.length ? 26 : 46, y2: bottom })]);
    column.ports.forEach((port, k) => box(port.element, at, 26 + PORT * k, port.kind));
    if (!column.ports.length) {
      shape(svg, "text", { x: at, y: 18 }, short(column.net));
      shape(svg, "text", { x: at, y: 36, class: "small" }, column.terminal ? "terminal" : column.net === wiring.ground ? "ground" : "net");
    }
    // One net may run both across and down.
    if (y.has(column.net)) shape(svg, "circle", { cx: at, cy: y.get(column.net), r: 5, class: "junction" });
  }
  const taken = new Map();
  for (const relay of wiring.resting) {
    const cx = x.get(relay.column), cy = y.get(relay.row), other = wiring.relays.find((one) => one.element === relay.element);
    shape(svg, "path", { d: `M${cx} ${cy - 10}Q${(cx + x.get(other.column)) / 2} ${cy - 26} ${x.get(other.column)} ${cy - 14}`, class: "lever" });
    element(relay.element, ["rect", { x: cx - 13, y: cy - 10, width: 26, height: 20, rx: 3 }], cx, cy, "", "NC");
  }
  for (const relay of wiring.relays) {
    const place = JSON.stringify([relay.row, relay.column]), earlier = taken.get(place) ?? 0;
    taken.set(place, earlier + 1);
    const cx = x.get(relay.column) + 20 * earlier, cy = y.get(relay.row);
    if (relay.poles > 1) shape(svg, "circle", { cx, cy, r: 19, class: "lever" });
    element(relay.element, ["circle", { cx, cy, r: 15 }], cx, cy);
    joins.set(relay.element, [relay.row, relay.column]);
  }
  wiring.others.forEach((name, i) =>
    box(name, LEFT + COLUMN * ((i % across) + 0.5), start + 22 + PORT * Math.floor(i / across), ""));

  return (status) => {
    const lit = new Set(status.running?.elements ?? []);
    const live = new Set([...lit].flatMap((name) => joins.get(name) ?? []));
    for (const [net, line] of nets) line.setAttribute("class", live.has(net) ? "net lit" : "net");
    for (const { name, group, mark, kind, title } of elements) {
      const { state = "unknown", mode } = status.elements[name] ?? {};
      group.setAttribute("class", `element ${state}${lit.has(name) ? " lit" : ""}`);
      mark.textContent = kind === "NC" ? kind : `${MARKS[state]} ${kind}`;
      title.textContent = `${name}: ${mode ?? state}`;
    }
  };
}

export function drawDrift(parent, drift) {
  const svg = shape(parent, "svg", { viewBox: "0 0 260 150", role: "img", "aria-label": `Drift of ${drift.element}` });
  const first = drift.times[0], last = drift.times.at(-1);
  const x = (time) => (last > first ? 44 + (206 * (time - first)) / (last - first) : 147);
  const y = (share) => 78 - 44 * Math.max(-1.15, Math.min(1.15, share));
  const used = drift.times.length ? `${Math.round(100 * drift.tolerance_used.at(-1))}% of tolerance` : "no readings yet";
  shape(svg, "text", { x: 130, y: 14 }, `${drift.element}: ${used}`);
  for (const [share, label] of [[1, "+100%"], [0, "0"], [-1, "−100%"]]) {
    shape(svg, "line", { x1: 44, x2: 250, y1: y(share), y2: y(share), class: share ? "limit" : "axis" });
    shape(svg, "text", { x: 22, y: y(share), class: "small" }, label);
  }
  if (!drift.times.length) return;
  for (const kind of ["gain", "offset"]) {
    shape(svg, "polyline", { class: kind, points: drift[kind].map((share, i) => `${x(drift.times[i])},${y(share)}`).join(" ") });
    shape(svg, "circle", { class: kind, cx: x(last), cy: y(drift[kind].at(-1)), r: 3 });
  }
  const when = (time) => new Date(time * 1000).toLocaleString([], { dateStyle: "short", timeStyle: "short" });
  shape(svg, "text", { x: 130, y: 139, class: "small" }, `${when(first)} to ${when(last)}`);
}
