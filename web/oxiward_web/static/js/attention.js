// Draws attention to unanswered alerts: the count in the tab's title, and by choice a sound and a notification.

import { toast } from "./forms.js";
import { isLive } from "./liveness.js";

const REPEAT_MS = 10_000;
const title = document.title;
const calling = document.getElementById("calling");
const wantSound = document.getElementById("want-sound");
const wantNotices = document.getElementById("want-notices");
let unanswered = { patients: 0, urgent: [] };
let known; // undefined until first heard, so that opening a page is not news
let audio;
let soundedAt = 0;
let wasLive = true;

export function attend(latest) {
  unanswered = latest;
  const fresh = known ? latest.urgent.filter((id) => !known.has(id)) : [];
  known = new Set(latest.urgent);
  calling.hidden = !latest.patients;
  calling.className = `chip ${latest.urgent.length ? "urgent" : "warning"}`;
  calling.textContent = `${latest.patients} unanswered`;
  if (fresh.length) {
    soundedAt = 0;
    notify("Urgent alert on the ward", `/patients/${fresh[0]}`);
  }
  keepUp();
}

function keepUp() {
  const live = isLive();
  document.title = `${live ? "" : "NOT LIVE · "}${unanswered.patients ? `(${unanswered.patients}) ` : ""}${title}`;
  if (wasLive && !live && !document.hidden) notify("The ward list is not live", "/");
  wasLive = live;
  // A hidden tab's timers are slowed, so it cannot tell a lost server from its own lateness.
  const needed = unanswered.urgent.length || (!live && !document.hidden);
  if (needed && wantSound.checked && Date.now() - soundedAt >= REPEAT_MS) sound();
}

function sound() {
  soundedAt = Date.now();
  audio ??= new AudioContext();
  if (audio.state !== "running" && !navigator.userActivation?.isActive) {
    audio.resume();
    return toast("Click anywhere to let this page make sound.", true);
  }
  for (const start of [0, 0.22, 0.44, 0.95, 1.17]) {
    const at = audio.currentTime + start;
    const tone = new OscillatorNode(audio, { type: "triangle", frequency: 880 });
    const volume = new GainNode(audio, { gain: 0 });
    volume.gain.setTargetAtTime(0.35, at, 0.008).setTargetAtTime(0, at + 0.12, 0.015);
    tone.connect(volume).connect(audio.destination);
    tone.start(at);
    tone.stop(at + 0.2);
  }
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
  if (wantSound.checked) sound();
});
addEventListener("pointerdown", () => wantSound.checked && (audio ??= new AudioContext()).resume());

wantNotices.checked = localStorage.getItem("notices") === "true" && window.Notification?.permission === "granted";
wantNotices.addEventListener("change", async () => {
  if (wantNotices.checked && (await window.Notification?.requestPermission()) !== "granted") {
    wantNotices.checked = false;
    toast("The browser refused notifications. They need HTTPS, and its permission for this site.", true);
  }
  localStorage.setItem("notices", wantNotices.checked);
});

setInterval(keepUp, 1000);
