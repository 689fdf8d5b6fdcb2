const byId = (id) => document.getElementById(id);
const fixed = (places) => (value) => (value == null ? "–" : value.toFixed(places));
const COLUMNS = [
  ["spo2", "SpO2, %", fixed(1)],
  ["pulse", "Pulse", fixed(1)],
  ["ratio", "R", fixed(3)],
  ["pi", "PI, %", fixed(2)],
  ["quality", "Quality", fixed(0)],
  ["measured", "Measured, % of time", fixed(0)],
  ["bias", "SpO2 bias", fixed(2)],
  ["rms", "SpO2 RMS error", fixed(2)],
  ["pulse_error", "Pulse mean error", fixed(1)],
  ["reason", "Why no value", (reason) => (reason ?? "").replace("_", " ")],
];

function showStatus(text, stale) {
  if (byId("status").textContent !== text) byId("status").textContent = text;
  byId("status").className = stale ? "stale" : "";
}

function showMethods(methods) {
  const columns = COLUMNS.filter(([key]) => methods.some((method) => key in method));
  const heading = (text) => element("th", { scope: "col" }, text);
  byId("columns").replaceChildren(heading("Method"), ...columns.map(([, title]) => heading(title)));
  byId("methods").replaceChildren(...methods.map((method) => {
    const swatch = element("span", { className: "swatch" });
    swatch.style.background = method.colour;
    const cells = columns.map(([key, , format]) => element("td", { className: key }, format(method[key])));
    return element("tr", {}, element("th", { scope: "row" }, swatch, method.name), ...cells);
  }));
  if (!byId("method").length) byId("method").append(...methods.map(({ name }) => new Option(name)));
}

function show(state, onClick) {
  showStatus(state.status, state.stale);
  byId("notes").replaceChildren(...state.notes.map((note) => element("p", { className: "note" }, note)));
  byId("results").hidden = !state.at;
  if (!state.at) return;
  byId("caption").textContent = state.stale && state.following ? "No current values" : `At second ${state.at}`;
  showMethods(state.methods);
  drawFigures(byId("trends"), state.trends, onClick);
  drawFigures(byId("stages"), state.stages[byId("method").value] ?? []);
}

function showPorts(ports) {
  byId("connect").hidden = !ports;
  if (!ports || byId("ports").dataset.shown === JSON.stringify(ports)) return;
  byId("ports").dataset.shown = JSON.stringify(ports);
  byId("ports").replaceChildren(...ports.map(([path, description]) => new Option(description, path)));
  const found = ports.map(([path, description]) => `${path} (${description})`).join(", ");
  byId("port-list").textContent = found ? `Found: ${found}` : "No serial port was found. Plug the board in, or type its path.";
  byId("connect").port.value ||= ports[0]?.[0] ?? "";
}

let newestRequest = 0;
let drawn = "";

async function refresh() {
  const request = ++newestRequest;
  const query = new URLSearchParams({ method: byId("method").value });
  if (byId("at").valueAsNumber >= 1) query.set("at", Math.round(byId("at").valueAsNumber));
  for (const link of document.querySelectorAll("[data-follows]")) link.search = query;
  let text;
  try {
    const response = await fetch(`state?${query}`, { signal: AbortSignal.timeout(10000) });
    if (!response.ok) throw new Error(response.statusText);
    text = await response.text();
  } catch {
    drawn = "";
    showStatus("The workbench is not answering. What is shown is not current.", true);
    for (const cell of byId("methods").querySelectorAll("td")) cell.textContent = "–";
    return;
  }
  if (request !== newestRequest || text === drawn) return;
  drawn = text;
  const state = JSON.parse(text);
  showPorts(state.ports);
  show(state, (second) => lookAt(Math.round(second)));
}

function lookAt(second) {
  byId("at").value = second;
  refresh();
}

async function connect(event) {
  event.preventDefault();
  const { port, baud } = event.target;
  const response = await fetch("connect", {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ port: port.value, baud: baud.valueAsNumber }),
  });
  byId("refusal").hidden = response.ok;
  if (!response.ok) byId("refusal").textContent = (await response.json()).detail;
}

async function follow() {
  await refresh().finally(() => setTimeout(follow, 700));
}

if (byId("report")) {
  const state = JSON.parse(byId("report").textContent);
  byId("method").onchange = () => show(state);
  show(state);
} else {
  byId("method").onchange = byId("at").onchange = refresh;
  byId("newest").onclick = () => lookAt("");
  byId("connect").onsubmit = connect;
  follow();
}
