// The Oximeter page's Bluetooth card. Every sentence is in the page, marked with the states that it is shown in.

import { poll } from "./liveness.js";
import { choose } from "./oximeter-link.js";
import { Reader } from "./oximeter-reader.js";
import * as store from "./oximeter-store.js";
import { steady } from "./time.js";

const QUESTION_MS = 15_000; // one that was raised by a stray touch must not go on covering the advice

const card = document.getElementById("bluetooth");
const part = (name) => document.getElementById(`bluetooth-${name}`);
const table = JSON.parse(card.dataset.oximeters);
const ward = () => JSON.parse(part("ward").dataset.ward); // a region: it follows the server
let idleState = navigator.bluetooth ? "idle" : "unsupported";
let reader, ticker, wakeLock, locking, maySleep, hasUnsent, leavingTo, askedAt, worry;
let unguardedUntil = 0;

const isReading = () => Boolean(reader && !reader.ended);

async function start(replaceable) {
  const { patient, spot, device } = ward();
  await store.belongTo(patient);
  const kept = await store.credential();
  const pairing = kept && (!device || kept.id === device.id) ? kept : undefined;
  if (!pairing && device?.heard && device.id !== replaceable) return part("replace").showModal();
  try {
    const chosen = await choose(table);
    reader?.stop();
    reader = new Reader(chosen, table, { patient, spot, pairing, replaceable }, show);
    for (const each of card.querySelectorAll("[data-says]")) each.textContent = each.dataset.says;
    document.getElementById("banners").dataset.lost = card.dataset.lost;
    // A hidden page's own timers are slowed to one a minute, and a worker's are not.
    ticker ??= Object.assign(new Worker("/static/js/ticker.js"), { onmessage: () => document.hidden && dispatchEvent(new Event("tick")) });
  } catch {
    reader = undefined;
    idleState = (await navigator.bluetooth.getAvailability?.()) === false ? "unavailable" : "unchosen";
  }
  keepUp();
}

async function stayAwake() {
  if (locking || document.hidden || (wakeLock && !wakeLock.released)) return;
  locking = true;
  wakeLock = await navigator.wakeLock?.request("screen").catch(() => undefined);
  [locking, maySleep] = [false, !wakeLock];
}

function keepUp() {
  reader?.keepUp();
  if (isReading()) stayAwake();
  else {
    if (wakeLock && !wakeLock.released) wakeLock.release();
    ticker = ticker?.terminate();
  }
  if (steady() - askedAt > QUESTION_MS) part("leave").close();
  show();
}

function showNumber(element, value, level, lowest = 0) {
  const text = !value ? "–" : value < lowest ? `<${lowest}` : String(Math.floor(value));
  if (element.textContent !== text) element.textContent = text;
  element.className = `value ${value ? level : ""}`;
}

function show() {
  const { limits, lowest, spot, device } = ward();
  const on = isReading();
  const state = on ? reader.state : (reader?.ended ?? idleState);
  const states = [card.querySelector(`[data-when~="${state}"]`) || !on ? state : "waiting", on ? "on" : "off"];
  if (on && maySleep) states.push("may-sleep");
  if (on && reader.isOffline) states.push("offline", reader.canKeep ? "kept" : "held");
  if (!on && !device?.byPhone) states.push("other");
  if (!on && hasUnsent) states.push("unsent");
  if (!on && (reader || device?.byPhone) && !spot) states.push("not-reading");
  for (const each of document.querySelectorAll("[data-when]")) each.hidden = !each.dataset.when.split(" ").some((name) => states.includes(name));

  const { spo2, pulse } = (on && (reader.latest?.spo2 ? reader.latest : state === "checked" ? reader.check : reader.latest)) || {};
  showNumber(part("oxygen"), spo2, spo2 < limits.spo2_urgent ? "urgent" : spo2 < limits.spo2_warning ? "warning" : "", lowest);
  showNumber(part("pulse"), pulse, pulse > limits.pulse_high ? "urgent high" : pulse < limits.pulse_low ? "urgent" : "");

  const level = document.getElementById("service").dataset.level;
  if (on && level && level !== worry) scrollTo(0, 0);
  worry = level;
}

part("connect").addEventListener("click", () => start());
part("replace-yes").addEventListener("click", () => start(ward().device?.id));
part("stop").addEventListener("click", () => (reader.isDone ? reader.stop() : ask()));
part("leave-yes").addEventListener("click", async () => {
  // The ward is told why the readings stop, but a dead line must not hold the person here.
  await Promise.race([reader.stop(), new Promise((resolve) => setTimeout(resolve, 2000))]);
  if (leavingTo) location.assign(leavingTo);
});

// Leaving the page ends the link. confirm() would halt the reading while it waited, so this is a dialog.
function ask(destination) {
  [leavingTo, askedAt] = [destination, steady()];
  part("leave").showModal();
}

addEventListener("click", (event) => {
  const link = event.target.closest("a[href]");
  if (!link || !isReading() || reader.isDone || link.target || event.ctrlKey || event.metaKey) return;
  if (link.origin !== location.origin) unguardedUntil = steady() + 2000; // nothing may stand before a call
  else {
    event.preventDefault();
    ask(link.href);
  }
});
addEventListener("beforeunload", (event) => {
  reader?.save();
  if (isReading() && !reader.isDone && steady() > unguardedUntil) event.preventDefault();
});
addEventListener("pagehide", () => reader?.stop("closed"));
addEventListener("visibilitychange", () => reader?.save());
addEventListener("stopped", () => reader?.stop("closed"));
addEventListener("tick", keepUp);
show();

if (navigator.bluetooth) poll(async () => (hasUnsent = !isReading() && (await store.exists()) && (await store.oldest(1)).length > 0));
