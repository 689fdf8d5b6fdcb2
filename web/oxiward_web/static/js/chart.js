// The server draws each chart, and this asks it again for another range or to follow the present. plotly lies over the
// drawing, to zoom and to say what is under the pointer. It draws no line itself, so nothing moves when it arrives.

import { request } from "./api.js";
import { toast } from "./forms.js";
import { age, steady } from "./time.js";

const MARGIN = { l: 36, r: 10, t: 20, b: 38 }; // as in chart.css
const RESTING_MS = 200;
const IDLE_MS = 3000;
const RETRY_MS = 5000;
const SHORTEST_DRAG_PX = 8;

let plotly;

/** plotly holds up the page while it starts, so it is loaded only when wanted. */
function loadPlotly(src) {
  return (plotly ??= new Promise((onload, reject) => {
    const onerror = () => {
      plotly = null;
      reject(new Error("The chart cannot show its values under the pointer. Check your connection."));
    };
    document.head.append(Object.assign(document.createElement("script"), { src, onload, onerror }));
  }));
}

// plotly reads a subset of HTML in its text.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function plot(element, { range, zone, height, panels }) {
  const style = getComputedStyle(element);
  const colour = (name) => style.getPropertyValue(`--${name}`).trim();
  const clock = new Intl.DateTimeFormat("en-GB", { timeZone: zone, dateStyle: "medium", timeStyle: "medium" });
  const unseen = { showgrid: false, zeroline: false, showticklabels: false, type: "linear" };
  const layout = {
    height: height + MARGIN.t + MARGIN.b,
    margin: { ...MARGIN, autoexpand: false },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("edge"), font: { family: style.fontFamily, color: colour("ink") } },
    dragmode: matchMedia("(hover: hover)").matches ? "zoom" : false, // a finger scrolls the page
    xaxis: { ...unseen, range: [...range], showspikes: true, spikemode: "across", spikethickness: 1, spikecolor: colour("edge"), spikedash: "solid" },
  };
  const data = panels.flatMap(({ domain, range, traces }, index) => {
    const suffix = index ? index + 1 : "";
    layout[`yaxis${suffix}`] = { ...unseen, domain, range, fixedrange: true };
    return [{ x: [], y: [], text: [] }, ...traces].map((trace) => ({
      ...trace,
      text: trace.text.map((text, i) => `${plain(text)}<br>${clock.format(trace.x[i])}`),
      yaxis: `y${suffix}`,
      mode: "none",
      hoverinfo: "text",
    }));
  });
  return Plotly.react(element, data, layout, { displayModeBar: false, responsive: true, doubleClick: false, showTips: false, showAxisDragHandles: false });
}

function attach(chart) {
  const card = chart.closest(".card");
  const pointer = chart.querySelector(".pointer");
  const buttons = card.querySelectorAll("[data-span]");
  const drawing = () => chart.querySelector(".drawing");
  const read = () => JSON.parse(drawing().querySelector("script").textContent);
  let chosen = JSON.parse(chart.dataset.view); // what a double-click goes back to
  let view = chosen;
  let figure = read();
  let dueAt = steady() + (figure.redraw_ms ?? Infinity);
  let requests = 0;
  let resting;

  async function show(wanted = view) {
    if (!chart.isConnected) return;
    const mine = ++requests;
    [view, dueAt] = [wanted, Infinity];
    for (const button of buttons) button.setAttribute("aria-pressed", Number(button.dataset.span) === view.span);
    const query = new URLSearchParams(view);
    for (const { name } of card.querySelectorAll("input:checked")) query.set(name, true);
    try {
      const response = await request(`${chart.dataset.source}?${query}`, { signal: AbortSignal.timeout(15_000) });
      const newer = new DOMParser().parseFromString(await response.text(), "text/html").querySelector(".drawing");
      if (mine !== requests) return;
      if (!newer) throw new Error("Something other than the server answered.");
      drawing().replaceWith(newer);
      age(chart);
      figure = read();
      dueAt = steady() + (figure.redraw_ms ?? Infinity);
    } catch (error) {
      if (mine !== requests) return;
      drawing().classList.add("failed");
      chart.querySelector(".outdated span").textContent = error.message;
      dueAt = steady() + RETRY_MS;
    }
    replot();
  }

  const replot = () => pointer.data && plot(pointer, figure);
  const zoom = (...ends) => show({ start: Math.max(0, Math.floor(Math.min(...ends))), end: Math.ceil(Math.max(...ends)) });

  async function takeOver() {
    await loadPlotly(chart.dataset.plotly);
    if (pointer.data || !chart.isConnected) return;
    plot(pointer, figure);
    pointer.on("plotly_relayout", (change) => "xaxis.range[0]" in change && zoom(change["xaxis.range[0]"], change["xaxis.range[1]"]));
    pointer.on("plotly_doubleclick", () => show(chosen));
  }

  /** A drag that begins before plotly is there is not lost. */
  function dragWithoutPlotly(down) {
    if (pointer.data || down.pointerType !== "mouse" || down.button) return;
    const { left, width, bottom } = drawing().querySelector("svg").getBoundingClientRect();
    const [start, end] = figure.range;
    const timeAt = ({ clientX }) => start + (end - start) * Math.min(Math.max((clientX - left) / width, 0), 1);
    const release = (up) => Math.abs(up.clientX - down.clientX) >= SHORTEST_DRAG_PX && timeAt(down) !== timeAt(up) && zoom(timeAt(down), timeAt(up));
    if (down.clientY < bottom) addEventListener("pointerup", release, { once: true });
  }

  // A pointer that only crosses the chart, on its way to a button, does not start plotly.
  chart.addEventListener("pointermove", ({ pointerType }) => {
    clearTimeout(resting);
    if (pointerType === "mouse") resting = setTimeout(() => takeOver().catch(() => {}), RESTING_MS);
  });
  chart.addEventListener("pointerleave", () => clearTimeout(resting));
  chart.addEventListener("pointerdown", dragWithoutPlotly);
  chart.addEventListener("click", () => takeOver().catch((error) => toast(error.message, true)));
  chart.addEventListener("dblclick", () => pointer.data || show(chosen));
  for (const button of buttons) button.addEventListener("click", () => show((chosen = { span: Number(button.dataset.span) })));
  card.addEventListener("change", () => show());
  addEventListener("sent", () => show());
  addEventListener("themechange", replot);
  for (const type of ["tick", "visibilitychange"]) addEventListener(type, () => steady() >= dueAt && !document.hidden && show());
  return takeOver;
}

const takeOvers = [...document.querySelectorAll("[data-chart]")].map(attach);

// With a mouse, plotly also starts once the page is left alone, unless an alert or a dialog waits for an answer.
let usedAt = steady();
for (const type of ["pointermove", "pointerdown", "keydown", "wheel"]) addEventListener(type, () => (usedAt = steady()), { passive: true });
addEventListener("tick", function whenIdle() {
  const waiting = document.querySelector("[data-api$='/acknowledge'].inline, dialog[open]");
  if (waiting || document.hidden || steady() - usedAt < IDLE_MS || !matchMedia("(hover: hover)").matches) return;
  removeEventListener("tick", whenIdle);
  for (const takeOver of takeOvers) takeOver().catch(() => {});
});
