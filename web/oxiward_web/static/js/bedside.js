// Bedside mode: sounds for a fall, for silence and for a lost server, until someone touches the screen.
// It is a dialog, so that a phone that is reading a Bluetooth oximeter stays on its page.

import { maySound, sound } from "./alarm-tone.js";
import { refresh } from "./regions.js";
import { steady } from "./time.js";

const ASK_EVERY_MS = 2000;
const OUT_OF_DATE_MS = 8000;
const LOST_MS = 15_000; // a shorter break in the Wi-Fi should not wake anyone
const SOUND_EVERY_MS = 2500;
const QUIET_FOR_MS = 300_000;

const dialog = document.getElementById("bedside");
const part = (name) => document.getElementById(`bedside-${name}`);
const empty = part("now").cloneNode();
const quietUntil = new Map(); // by cause
const ringing = new Set(); // a cause stays here after it has passed: the sleeper has yet to learn of it
let heardAt, askedAt, soundedAt, asking, ended, ticker, wakeLock, locking;

const lasting = () => (ended || steady() - heardAt > LOST_MS ? ["lost"] : JSON.parse(part("now").dataset.lasting));
const alerts = () => JSON.parse(part("now").dataset.alerts);

async function ask() {
  if (asking || ended || steady() - askedAt < ASK_EVERY_MS - 100) return;
  asking = true;
  const since = (askedAt = steady());
  try {
    await refresh("/home/bedside/live");
    if ("receiving" in part("now").dataset) heardAt = since;
  } catch (error) {
    if (error.ended) {
      ended = true;
      part("now").replaceWith(empty.cloneNode());
    }
  }
  asking = false;
  keepUp();
}

async function stayAwake() {
  if (locking || document.hidden || (wakeLock && !wakeLock.released)) return;
  locking = true;
  wakeLock = await navigator.wakeLock?.request("screen").catch(() => undefined);
  locking = false;
  if (!dialog.open) wakeLock?.release();
  part("may-sleep").hidden = Boolean(wakeLock);
}

function keepUp() {
  if (!dialog.open) return;
  const holding = lasting();
  for (const cause of [...holding, ...alerts()]) if ((quietUntil.get(cause) ?? 0) <= steady()) ringing.add(cause);
  // Once the readings are back, their next loss is news.
  if (!holding.includes("lost")) for (const cause of ["lost", "silence"]) if (!holding.includes(cause)) quietUntil.delete(cause);

  const blind = ended || steady() - heardAt > OUT_OF_DATE_MS;
  dialog.classList.toggle("blind", Boolean(blind));
  dialog.classList.toggle("ringing", ringing.size > 0);
  part("lost").hidden = !blind;
  part("hush").hidden = !ringing.size;
  part("passed").hidden = !ringing.size || blind || holding.length > 0;
  part("mute").hidden = maySound();
  if (ringing.size && steady() - soundedAt >= SOUND_EVERY_MS) {
    soundedAt = steady();
    sound(0.9);
    navigator.vibrate?.([400, 200, 400]);
  }
}

function hush() {
  // An alert sounds once. What lasts sounds again after the quiet, and anything worse is another cause.
  for (const cause of ringing) quietUntil.set(cause, alerts().includes(cause) ? Infinity : steady() + QUIET_FOR_MS);
  ringing.clear();
  soundedAt = -Infinity;
  keepUp();
}

document.getElementById("bedside-start").addEventListener("click", () => {
  if (navigator.audioSession) navigator.audioSession.type = "playback"; // past an iPhone's silent switch
  sound(0.9); // to set the volume by
  quietUntil.clear();
  part("now").replaceWith(empty.cloneNode());
  [heardAt, askedAt, soundedAt] = [steady(), -Infinity, -Infinity];
  dialog.showModal();
  dialog.focus(); // or a key that was meant for the alarm would press Stop
  // A hidden page's own timers are slowed to one a minute, and a worker's are not.
  ticker = new Worker("/static/js/ticker.js");
  ticker.onmessage = () => dispatchEvent(new Event("tick"));
  stayAwake();
  ask();
});

dialog.addEventListener("click", ({ target }) => {
  // A sleepy touch that was meant for the alarm must not end the watch.
  if (target.id === "bedside-stop" && !ringing.size) dialog.close();
  else hush();
});
dialog.addEventListener("keydown", ({ target, key }) => !target.matches("a, button") && (key === "Enter" || key === " ") && hush());
dialog.addEventListener("cancel", (event) => {
  if (ringing.size) event.preventDefault();
  hush();
});
dialog.addEventListener("close", () => {
  ringing.clear();
  ticker.terminate();
  wakeLock?.release();
  if (ended) location.reload();
});
addEventListener("tick", () => {
  if (!dialog.open) return;
  stayAwake();
  ask();
  keepUp();
});
