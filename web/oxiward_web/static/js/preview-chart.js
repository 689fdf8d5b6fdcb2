// All of an import's SpO₂ at a glance. Each mark spans the values of a short stretch; no line crosses a gap.

import { element } from "./elements.js";

const HEIGHT = 130;
const [TOP, BOTTOM] = [8, 6];

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

export function previewChart({ chart, first, last, spo2_limit: limit }, zone) {
  if (!chart.length) return "";
  const [from, to] = [first, last].map(Date.parse);
  const lowest = Math.min(...chart.map((span) => span.lowest));
  const floor = Math.floor(Math.min(lowest, limit - 4) / 5) * 5;
  const x = (time) => `${to > from ? 1 + (98 * (Date.parse(time) - from)) / (to - from) : 50}%`;
  const y = (value) => TOP + ((HEIGHT - TOP - BOTTOM) * (100 - value)) / (100 - floor);
  const rule = (value, kind) => [
    shape("line", { class: kind, x1: 0, x2: "100%", y1: y(value), y2: y(value) }),
    shape("text", { x: -6, y: y(value) }, value),
  ];
  const mark = (span, low, high, kind) => shape("line", { class: kind, x1: x(span.time), x2: x(span.time), y1: y(low), y2: y(high) });
  const marks = chart.flatMap((span) => [
    span.highest >= limit ? mark(span, Math.max(span.lowest, limit), span.highest, "mark") : "",
    span.lowest < limit ? mark(span, span.lowest, Math.min(span.highest, limit), "mark low") : "",
  ]);
  const label = `SpO₂ over the whole import. The lowest value is ${Math.floor(lowest)}%.`;
  const rules = [...rule(100, "grid"), ...rule(floor, "grid"), ...rule(limit, "limit")];
  const at = (ms) => element("span", {}, new Date(ms).toLocaleString("en-GB", { timeZone: zone, dateStyle: "medium", timeStyle: "short" }));
  return element(
    "figure",
    { className: `preview-chart${chart.length < 50 ? " sparse" : ""}` },
    element("figcaption", {}, element("b", {}, "SpO₂ as read, %"), element("small", {}, " The dashed line is this patient’s limit.")),
    shape("svg", { height: HEIGHT, role: "img", "aria-label": label }, ...rules, ...marks),
    element("small", { className: "ends" }, at(from), at(to)),
  );
}
