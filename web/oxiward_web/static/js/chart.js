// A patient's chart: loads the range in view, follows the present, and loads detail on zooming.

import { call } from "./api.js";
import { figure } from "./figure.js";
import { clockOf, loadPlotly } from "./plot.js";
import { now } from "./time.js";

const element = document.getElementById("chart");
const note = document.getElementById("chart-note");
const [rejected, derived] = ["show-rejected", "show-derived"].map((id) => document.getElementById(id));
const settings = JSON.parse(element.dataset.settings);
const patient = `/api/v1/patients/${settings.patient}`;
const MARKED = ["note.added", "limits.changed", "monitoring.paused", "patient.reviewed", "device.paired", "device.unpaired"];

let span = settings.still ? 0 : settings.span; // 0 is the whole record
let fixed = settings.start ? [settings.start, settings.end] : null;
let view, clock, timer;
let requests = 0;

async function load() {
  if (!element.isConnected) return;
  const mine = ++requests;
  clearTimeout(timer);
  for (const button of document.querySelectorAll("[data-span]")) button.ariaPressed = !fixed && Number(button.dataset.span) === span;
  const asked = fixed ?? (span ? [now() - span, now()] : null);
  const query = new URLSearchParams({ points: Math.max(300, Math.min(1500, element.clientWidth)), rejected: rejected?.checked ?? false });
  asked?.forEach((ms, end) => query.set(end ? "to" : "from", new Date(Math.max(0, ms)).toISOString()));
  const urls = [`${patient}/chart?${query}`, `/api/v1/alerts?patient_id=${settings.patient}`, `${patient}/timeline`, patient];
  try {
    const [chart, alerts, timeline, { limits }] = await Promise.all([...urls.map((url) => call("GET", url)), loadPlotly()]);
    if (mine !== requests) return;
    const range = asked ?? [Date.parse(chart.start), Date.parse(chart.end)];
    view = { chart, limits, range, still: settings.still, alerts: spans(alerts.items, range), notes: notes(timeline.items, range) };
    await draw();
  } catch (error) {
    if (mine !== requests) return;
    element.classList.add("failed");
    note.textContent = `This chart is out of date. ${error.message}`;
  }
  const follows = !settings.still && !settings.ended && (!fixed || fixed[1] > now());
  if (follows && mine === requests) timer = setTimeout(whenSeen, Math.min(60_000, Math.max(5000, view?.chart.bucket_ms ?? 0)));
}

function whenSeen() {
  if (document.hidden) addEventListener("visibilitychange", load, { once: true });
  else load();
}

function spans(alerts, [start, end]) {
  return alerts
    .filter((alert) => alert.severity !== "info")
    .map((alert) => ({
      ...alert,
      from: Date.parse(alert.opened_at),
      until: alert.resolved_at && Date.parse(alert.resolved_at),
      now: now(),
      words: `${alert.title}, ${alert.severity}`,
    }))
    .filter(({ from, until }) => from <= end && (until ?? end) >= start);
}

function notes(events, [start, end]) {
  return events
    .filter((event) => MARKED.includes(event.type))
    .map((event) => ({ from: Date.parse(event.at), words: `${event.type.replace(".", " ")}: ${event.text}` }))
    .filter(({ from }) => from >= start && from <= end);
}

async function draw() {
  if (!view) return;
  clock = clockOf(settings.zone, view.range[1]);
  const { data, layout } = figure({ ...view, derived: derived?.checked }, clock.shown);
  const first = !element.data;
  await Plotly.react(element, data, layout, { displayModeBar: false, responsive: true, doubleClick: false, showTips: false, staticPlot: settings.still });
  if (first && !settings.still) {
    element.on("plotly_relayout", zoom);
    element.on("plotly_doubleclick", () => choose(span));
  }
  const seconds = view.chart.bucket_ms / 1000;
  const width = seconds < 120 ? `${seconds} s` : `${Math.round(seconds / 60)} min`;
  const thinned = seconds > 1 ? `SpO₂ is the lowest of each ${width}. ` : "";
  note.textContent = `${thinned}◇ typed, ▼ and shading an alert, ■ a note. Times in ${clock.name}.${layout.dragmode && !settings.still ? " Drag to zoom." : ""}`;
  element.classList.remove("failed");
}

function zoom(change) {
  const ends = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
  if (!ends[0] || !ends[1]) return;
  fixed = ends.map(clock.read);
  load();
}

function choose(chosen) {
  [span, fixed] = [chosen, null];
  load();
}

for (const button of document.querySelectorAll("[data-span]")) button.addEventListener("click", () => choose(Number(button.dataset.span)));
rejected?.addEventListener("change", load);
derived?.addEventListener("change", draw);
addEventListener("themechange", draw);
addEventListener("sent", load);
addEventListener("stopped", () => ([view, requests] = [null, requests + 1]));
matchMedia("print").addEventListener("change", draw);
load();
