// Draws attention to unanswered alerts, and to a page that is not watching: in the tab's title, and by choice a sound and a notification.

import { maySound, sound } from "./alarm-tone.js";
import { toast } from "./forms.js";
import { isLive } from "./liveness.js";
import "./stopped.js";
import { steady } from "./time.js";

const REPEAT_MS = 10_000;
const GRACE_MS = 3000; // to hear the server again after a sleep, or a step of the clock
const loadedAt = performance.now();
const title = document.title;
const calling = document.getElementById("calling");
const blocked = document.getElementById("sound-blocked");
const wantSound = document.getElementById("want-sound");
const wantNotices = document.getElementById("want-notices");
let unanswered = { patients: 0, urgent: [] };
let known; // undefined until first heard, so that opening a page is not news
let soundedAt = -Infinity;
let liveAt = loadedAt;
let told = false;
let hushed = false;

export function attend(latest) {
  unanswered = latest;
  const fresh = known ? latest.urgent.filter((id) => !known.has(id)) : [];
  known = new Set(latest.urgent);
  calling.hidden = !latest.patients;
  calling.className = `chip ${latest.urgent.length ? "urgent" : "warning"}`;
  calling.textContent = `${latest.patients} unanswered`;
  if (fresh.length) {
    soundedAt = -Infinity;
    notify("Urgent alert on the ward", `/patients/${fresh[0]}`);
  }
  keepUp();
}

function keepUp() {
  const live = isLive();
  document.title = `${live ? "" : "NOT LIVE · "}${unanswered.patients ? `(${unanswered.patients}) ` : ""}${title}`;
  if (live) [liveAt, told] = [performance.now(), false];
  const blind = performance.now() - liveAt > GRACE_MS;
  if (blind && !told) notify("This page has stopped watching the ward", "/");
  told = blind;
  const audible = wantSound.checked && maySound();
  blocked.hidden = audible || !wantSound.checked || performance.now() < loadedAt + GRACE_MS;
  if (audible && !hushed && (blind || unanswered.urgent.length) && steady() - soundedAt >= REPEAT_MS) ring();
}

function ring() {
  soundedAt = steady();
  sound();
}

function notify(words, path) {
  if (!wantNotices.checked || window.Notification?.permission !== "granted") return;
  try {
    // No name: a notification can show on a locked screen. The tag makes several tabs show one.
    const notice = new Notification(words, { tag: path, requireInteraction: true });
    notice.onclick = () => open(path);
  } catch {
    toast("This browser cannot show notifications from a page.", true);
  }
}

wantSound.checked = localStorage.getItem("sound") === "true";
wantSound.addEventListener("change", () => {
  localStorage.setItem("sound", wantSound.checked);
  if (wantSound.checked) ring();
});
addEventListener("pointerdown", () => wantSound.checked && maySound());

wantNotices.checked = localStorage.getItem("notices") === "true" && window.Notification?.permission === "granted";
wantNotices.addEventListener("change", async () => {
  if (wantNotices.checked && (await window.Notification?.requestPermission()) !== "granted") {
    wantNotices.checked = false;
    toast("The browser refused notifications. They need HTTPS, and its permission for this site.", true);
  }
  localStorage.setItem("notices", wantNotices.checked);
});

addEventListener("stopped", () => {
  liveAt = soundedAt = -Infinity;
  attend({ patients: 0, urgent: [] });
});
addEventListener("click", ({ target }) => {
  if (target.id === "hush") hushed = target.hidden = true;
});

addEventListener("tick", keepUp);
new Worker("/static/js/ticker.js").onmessage = () => dispatchEvent(new Event("tick"));
