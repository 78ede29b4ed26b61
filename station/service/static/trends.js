// Each analog element's errors against time.
import { when } from "./common.js";

// Fewer points than this are shown as points, since a line through them would pass for a trend.
const LEAST_FOR_A_LINE = 5;

function shape(parent, tag, attributes = {}, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  parent.append(node);
  return node;
}

export function drawDrift(parent, drift) {
  const svg = shape(parent, "svg", { viewBox: "0 0 260 150", role: "img", "aria-label": `Drift of ${drift.element}` });
  const first = drift.times[0], last = drift.times.at(-1), count = drift.times.length;
  const x = (time) => (last > first ? 44 + (206 * (time - first)) / (last - first) : 147);
  const y = (share) => 78 - 44 * Math.max(-1.15, Math.min(1.15, share));
  const used = count ? `${Math.round(100 * drift.tolerance_used.at(-1))}% of tolerance` : "no readings yet";
  shape(svg, "text", { x: 130, y: 14 }, `${drift.element}: ${used}`);
  for (const [share, label] of [[1, "+100%"], [0, "0"], [-1, "−100%"]]) {
    shape(svg, "line", { x1: 44, x2: 250, y1: y(share), y2: y(share), class: share ? "limit" : "axis" });
    shape(svg, "text", { x: 22, y: y(share), class: "small" }, label);
  }
  if (!count) return;
  for (const kind of ["gain", "offset"]) {
    const points = drift[kind].map((share, i) => [x(drift.times[i]), y(share)]), isLine = count >= LEAST_FOR_A_LINE;
    if (isLine) shape(svg, "polyline", { class: kind, points: points.join(" ") });
    for (const [cx, cy] of points.slice(isLine ? -1 : 0)) shape(svg, "circle", { class: kind, cx, cy, r: 3 });
  }
  shape(svg, "text", { x: 130, y: 139, class: "small" }, [...new Set([when(first * 1000), when(last * 1000)])].join(" to "));
}
