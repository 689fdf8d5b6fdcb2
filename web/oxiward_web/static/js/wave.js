// The raw signal that came with an alert.

import { call } from "./api.js";
import { axis, clockOf, colour, frame, loadPlotly, panelTitle } from "./plot.js";

const element = document.querySelector(".wave");

function trace(waves, channel, x, yaxis) {
  const points = [];
  let end = -Infinity;
  for (const wave of waves) {
    const step = 1000 / wave.rate;
    if (wave.t - end > 500) points.push([wave.t, null]);
    const fresh = wave[channel].map((count, i) => [wave.t + i * step, count]).filter(([at]) => at > end);
    points.push(...fresh);
    end = fresh.at(-1)?.[0] ?? end;
  }
  const line = { color: colour("ink"), width: 1.3 };
  return { x: points.map(([at]) => x(at)), y: points.map(([, count]) => count), yaxis, mode: "lines", line, hoverinfo: "skip" };
}

function draw(waves) {
  const clock = clockOf(element.dataset.zone, waves[0].t);
  // Counts fall with each beat, so they are drawn upside down, as a bedside monitor does.
  const counts = (domain) => axis({ domain, autorange: "reversed", fixedrange: true, showticklabels: false, showgrid: false });
  const layout = {
    ...frame(272),
    xaxis: axis({ type: "date", anchor: "y2", tickformat: "%H:%M:%S" }),
    yaxis: counts([0.56, 1]),
    yaxis2: counts([0, 0.44]),
    annotations: [panelTitle("Infrared", 1), panelTitle("Red", 0.44)],
  };
  const data = [trace(waves, "ir", clock.shown, "y"), trace(waves, "red", clock.shown, "y2")];
  Plotly.react(element, data, layout, { displayModeBar: false, responsive: true });
}

if (element) {
  try {
    const [{ items }] = await Promise.all([call("GET", `/api/v1/alerts/${element.dataset.alert}/waves`), loadPlotly()]);
    draw(items);
    addEventListener("themechange", () => draw(items));
  } catch (error) {
    element.textContent = error.message;
  }
}
