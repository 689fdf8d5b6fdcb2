// Lays out a patient's readings as linked panels. Gaps stay gaps, and SpO2 is drawn by its lowest values.

import { axis, colour, frame, panelTitle, plain } from "./plot.js";

const PANELS = [
  { key: "spo2", title: "SpO₂ %", height: 230 },
  { key: "pulse", title: "Pulse", height: 130 },
  { key: "resp", title: "Breaths a minute", height: 70, ifAny: true },
  { key: "pi", title: "Perfusion index %", height: 70, derived: true },
  { key: "pvi", title: "Pleth variability %", height: 70, derived: true },
  { key: "rmssd", title: "Pulse variability, ms", height: 70, derived: true },
  { key: "irregular", title: "Share of time irregular", height: 50, derived: true },
];
const BETWEEN = 30;
const VERDICTS = { outlier: "outlier: unlike the values before it", out_of_range: "out of range", warming_up: "too few values before it" };
const PANEL_OF_ALERT = { spo2_low: "spo2", pulse_high: "pulse", pulse_low: "pulse" };

const shownAs = (key, value) => {
  if (value === null) return "";
  if (key === "spo2" && value < 70) return "&lt;70";
  return String(key === "spo2" || key === "pulse" ? Math.floor(value) : Math.round(value * 10) / 10);
};
const known = (values) => values.filter((value) => value !== null);

function extent(key, chart, limits) {
  const rejected = (chart.rejected ?? []).filter((each) => each.vital === key && each.status !== "out_of_range");
  const values = [chart[key].min, chart[key].max, chart.typed[key]?.value ?? [], ...rejected.flatMap((each) => [each.min, each.max])].flatMap(known);
  if (key === "spo2") return [Math.min(limits.spo2_urgent - 2, ...values) - 1, 100.6];
  if (key === "irregular") return [-0.1, 1.1];
  const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [60, 100];
  const room = Math.max((high - low) * 0.1, key === "pulse" ? 8 : key === "pi" ? 0.3 : 2);
  return [Math.max(0, low - room), high + room];
}

function lines(key, chart, x, range) {
  const line = chart[key];
  const time = line.time.map(x);
  const y = key === "spo2" ? line.min : line.mean;
  const ink = colour("ink");
  const traces = [];
  if (key === "pulse") {
    // Upright strokes and not a fill, which plotly would close across a gap.
    const spread = time.map((_, i) => i).filter((i) => line.max[i] > line.min[i]);
    traces.push({
      x: spread.flatMap((i) => [time[i], time[i], time[i]]),
      y: spread.flatMap((i) => [line.min[i], line.max[i], null]),
      mode: "lines", line: { color: colour("edge"), width: 1 }, opacity: 0.55, hoverinfo: "skip",
    });
  }
  const text = y.map((value, i) => (key === "pulse" && line.max[i] - line.min[i] >= 2 ? `${shownAs(key, value)} (${shownAs(key, line.min[i])} to ${shownAs(key, line.max[i])})` : shownAs(key, value)));
  traces.push({ name: key, x: time, y, text, mode: "lines", connectgaps: false, line: { color: ink, width: 1.3, simplify: false } });
  const alone = y.map((_, i) => i).filter((i) => y[i] !== null && (y[i - 1] ?? null) === null && (y[i + 1] ?? null) === null);
  traces.push({ x: alone.map((i) => time[i]), y: alone.map((i) => y[i]), mode: "markers", marker: { color: ink, size: 4 }, hoverinfo: "skip" });
  const typed = chart.typed[key];
  if (typed) {
    const marker = { symbol: "diamond", size: 9, color: colour("card"), line: { color: ink, width: 2 } };
    traces.push({ x: typed.time.map(x), y: typed.value, text: typed.value.map((value) => `${shownAs(key, value)}, typed`), mode: "markers", marker });
  }
  const pinned = (value) => Math.min(Math.max(value, range[0]), range[1]);
  for (const each of (chart.rejected ?? []).filter(({ vital }) => vital === key)) {
    for (const values of [each.min, each.max]) {
      const marker = { symbol: "x-thin", size: 6, line: { color: colour("quiet"), width: 1.3 } };
      const text = values.map((value) => `${value}, rejected (${VERDICTS[each.status]})`);
      traces.push({ name: "rejected", x: each.time.map(x), y: values.map(pinned), text, mode: "markers", marker, cliponaxis: false });
    }
  }
  for (const each of key === "spo2" ? (chart.withheld ?? []) : []) {
    const text = `No value: ${plain(each.reason.replaceAll("_", " "))}`;
    const marker = { symbol: "line-ns", size: 7, line: { color: colour("quiet"), width: 1 } };
    traces.push({ x: each.time.map(x), y: each.time.map(() => range[0]), text, mode: "markers", marker, cliponaxis: false });
  }
  return traces;
}

function marks(key, yref, { alerts, limits, range }, x) {
  const levels = { spo2: [[limits.spo2_warning, "warning"], [limits.spo2_urgent, "urgent"]], pulse: [[limits.pulse_high, "urgent"], [limits.pulse_low, "urgent"]] };
  const rules = (levels[key] ?? []).map(([y, level]) => ({
    type: "line", xref: "paper", x0: 0, x1: 1, yref, y0: y, y1: y,
    line: { color: colour(level), width: 1, dash: level === "urgent" ? "6px,3px" : "2px,3px" },
    label: { text: `${level} ${y}`, textposition: "start", yanchor: "top", font: { size: 10, color: colour(level) } },
  }));
  const spans = alerts.filter((alert) => (PANEL_OF_ALERT[alert.kind] ?? "spo2") === key).map((alert) => ({
    type: "rect", x0: x(alert.from), x1: x(alert.until ?? Math.max(alert.from, Math.min(range[1], alert.now))), yref: `${yref} domain`, y0: 0, y1: 1, layer: "below", opacity: 0.16,
    fillcolor: colour(alert.kind in PANEL_OF_ALERT ? `${alert.severity}-fill` : "edge"), line: { width: 1, color: colour("edge") },
  }));
  return [...rules, ...spans];
}

function flags(events, x, top, symbol) {
  const text = events.map((event) => plain(event.words.length > 120 ? `${event.words.slice(0, 120)}…` : event.words));
  const marker = { symbol, size: 8, color: colour("quiet") };
  return { x: events.map((event) => x(event.from)), y: events.map(() => top), text, mode: "markers", marker, cliponaxis: false };
}

export function figure(view, x) {
  const { chart, limits, range, still } = view;
  const has = (key) => chart[key].time.length || chart.typed[key]?.time.length;
  const panels = PANELS.filter(({ key, ifAny, derived }) => (derived ? view.derived && has(key) : !ifAny || (has(key) && !still)));
  const scale = still ? 0.45 : 1;
  const total = panels.reduce((sum, panel) => sum + panel.height * scale + BETWEEN, -BETWEEN);
  const layout = { ...frame(total + 58), hovermode: "closest", dragmode: matchMedia("(hover: hover)").matches ? "zoom" : false, shapes: [], annotations: [] };
  const data = [];
  let top = total;
  panels.forEach(({ key, title, height }, index) => {
    const suffix = index ? index + 1 : "";
    const yRange = extent(key, chart, limits);
    const domain = [Math.max(0, (top - height * scale) / total), top / total];
    top -= height * scale + BETWEEN;
    layout[`yaxis${suffix}`] = axis({ domain, range: yRange, fixedrange: true, nticks: height * scale > 100 ? 6 : 3 });
    layout.annotations.push(panelTitle(title, domain[1]));
    layout.shapes.push(...marks(key, `y${suffix}`, view, x).filter((shape) => shape.type === "rect" || (shape.y0 > yRange[0] && shape.y0 < yRange[1])));
    const traces = lines(key, chart, x, yRange);
    if (key === "spo2") traces.push(flags(view.alerts, x, yRange[1], "triangle-down"), flags(view.notes, x, yRange[1], "square"));
    const hovertemplate = "%{text}<br>%{x|%e %b %H:%M:%S}<extra></extra>";
    data.push(...traces.map((trace) => ({ type: "scatter", yaxis: `y${suffix}`, ...(trace.hoverinfo ? {} : { hovertemplate }), ...trace })));
    layout.xaxis = axis({ type: "date", range: range.map(x), anchor: `y${suffix}`, showspikes: true, spikemode: "across", spikethickness: 1, spikecolor: colour("edge"), spikedash: "solid" });
  });
  if (!has("spo2") && !has("pulse")) {
    layout.annotations.push({ text: "No readings in this range", xref: "paper", yref: "paper", x: 0.5, y: 0.9, showarrow: false, font: { size: 15 } });
  }
  return { data, layout };
}
