// The ward list: takes the server's stream, and keeps rows from moving under the pointer.

import { attend } from "./attention.js";
import { LOST_AFTER_MS, heard, poll, stop } from "./liveness.js";
import { replace } from "./regions.js";
import { age, now, setServerTime, steady } from "./time.js";
import { askStatus, checkViewer } from "./viewer.js";

const STILL_MS = 1200; // the order waits until the pointer has rested this long,
const LONGEST_HOLD_MS = 8000; // but no longer than this
const SILENT_MS = 6000;

const filters = document.getElementById("filters");
const table = document.getElementById("ward");
const body = table.tBodies[0];
const rows = new Map([...body.rows].map((row) => [row.dataset.patient, row]));
let order = [...rows.keys()];
let stream, streamHeardAt, searchTimer;
let movedAt = -Infinity;
let inOrderAt = 0;

function connect() {
  if (!table.isConnected) return;
  const query = new URLSearchParams([...new FormData(filters)].filter(([, value]) => value));
  history.replaceState(null, "", `?${query}`);
  document.getElementById("go-wall").href = document.querySelector("#wall-display form").dataset.then = `/?${query}&wall=true`;
  document.getElementById("nobody").toggleAttribute("data-filtered", ["search", "ward", "status"].some((name) => query.has(name)));
  stream?.close();
  // The first stream carries on from the rows that the page came with. Any later one begins with them all.
  if (!stream) query.set("drawn", table.dataset.drawn);
  stream = new EventSource(`/live/ward?${query}`);
  streamHeardAt = steady();
  let first = true;
  stream.onmessage = ({ data }) => {
    const change = JSON.parse(data);
    // News that waited in a buffer, or through a sleep, looks like a clock set back. Only a new stream tells which.
    if ((first ? steady() - streamHeardAt : now() - change.now) > LOST_AFTER_MS) return connect();
    try {
      if (change.viewer) checkViewer(change.viewer);
    } catch (error) {
      return stop(error.ended);
    }
    streamHeardAt = steady();
    if (first || change.now > now()) setServerTime(change.now, streamHeardAt);
    first = false;
    take(change);
  };
  stream.addEventListener("ended", ({ data }) => stop(data));
}

function take(change) {
  for (const [id, html] of Object.entries(change.rows)) patch(id, html);
  order = change.order ?? order;
  arrange();
  const { discharged, ...admitted } = change.counts;
  const all = Object.values(admitted).reduce((sum, count) => sum + count);
  for (const [status, count] of Object.entries({ ...change.counts, all })) {
    const element = filters.querySelector(`[data-count=${status}]`);
    element.textContent = count;
    element.closest("label").classList.toggle("none", !count && status !== "all");
  }
  document.getElementById("more").hidden = !change.more;
  const unread = document.getElementById("unread");
  unread.hidden = !change.unread;
  unread.lastElementChild.textContent = change.unread;
  heard(change, streamHeardAt);
  attend(change.unanswered);
}

function patch(id, html) {
  const template = Object.assign(document.createElement("template"), { innerHTML: html });
  const newer = template.content.firstElementChild;
  const row = rows.get(id);
  if (!row) {
    age(newer);
    return rows.set(id, newer);
  }
  const hadFocus = row.contains(document.activeElement);
  row.className = newer.className;
  // Cell by cell, so that a button is not swapped between its press and its release.
  [...newer.cells].forEach((cell, index) => replace(row.cells[index], cell));
  if (hadFocus && !row.contains(document.activeElement)) nameOf(row).focus({ preventScroll: true });
}

function arrange() {
  const shown = [...body.rows].map((row) => row.dataset.patient);
  const pointed = body.querySelector("tr:hover");
  const wanted = [...order];
  const from = wanted.indexOf(pointed?.dataset.patient);
  // The row under the pointer keeps its place, and the others sort themselves around it. A touch leaves
  // :hover behind, so without a mouse only the hold below applies.
  if (from >= 0 && matchMedia("(hover: hover)").matches) wanted.splice(pointed.sectionRowIndex, 0, ...wanted.splice(from, 1));
  if (shown.join() !== wanted.join()) {
    if (steady() - movedAt < STILL_MS && steady() - inOrderAt < LONGEST_HOLD_MS) return;
    const focused = document.activeElement;
    const kept = new Set(wanted);
    for (const [id, row] of rows) {
      if (kept.has(id)) continue;
      row.remove();
      rows.delete(id);
    }
    wanted.forEach((id, index) => body.rows[index] !== rows.get(id) && body.insertBefore(rows.get(id), body.rows[index] ?? null));
    if (body.contains(focused)) focused.focus({ preventScroll: true });
  }
  inOrderAt = steady();
  table.hidden = !wanted.length;
  document.getElementById("nobody").hidden = wanted.length > 0;
}

const nameOf = (row) => row.querySelector(".who a");

for (const type of ["pointermove", "pointerdown"]) body.addEventListener(type, () => (movedAt = steady()));
filters.addEventListener("submit", (event) => event.preventDefault());
filters.addEventListener("input", ({ target }) => {
  clearTimeout(searchTimer);
  searchTimer = setTimeout(connect, target.type === "search" ? 200 : 0);
});
document.querySelector("#more button").addEventListener("click", () => {
  const field = filters.elements.rows;
  field.value = Math.min(field.value * 3, field.dataset.max);
  connect();
});

addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.closest("dialog")) return;
  const typing = event.target.matches("input[type=search], select");
  const row = event.target.closest("#ward tbody tr");
  const key = typing ? (event.key === "Enter" ? "j" : "") : event.key;
  const down = key === "j" || (row && key === "ArrowDown");
  if (key === "/") filters.elements.search.focus();
  else if (key === "a" && row && !event.repeat) row.querySelector(".answer form")?.requestSubmit();
  else if (key === "c" && row) row.querySelector(".call")?.click();
  else if (down || key === "k" || (row && key === "ArrowUp")) {
    const next = row ? row[down ? "nextElementSibling" : "previousElementSibling"] : body.rows[0];
    if (next) nameOf(next).focus();
  } else return;
  event.preventDefault();
});

connect();
addEventListener("stopped", () => stream.close());
// A stream can hang without closing, and does not say why it was refused. A plain request does.
poll(async () => {
  if (steady() - streamHeardAt < SILENT_MS && stream.readyState !== EventSource.CLOSED) return;
  await askStatus();
  connect();
});
