// The server's clock, and everything on a page that ages by it. Anything that repeats does so on the "tick" event.

const MOST_AHEAD_MS = 120_000; // a device's clock may be this fast

let last = { wall: Date.now(), running: performance.now() };
let slept = 0;

/**
 * Milliseconds that never go back, and go on during sleep. The running clock may stop in sleep, and the wall clock
 * can be set. A step forwards cannot be told from sleep, so it counts as one until the server is next heard.
 */
export function steady() {
  const clocks = { wall: Date.now(), running: performance.now() };
  const jump = clocks.wall - last.wall - (clocks.running - last.running);
  if (jump > 500) slept += jump;
  last = clocks;
  return clocks.running + slept;
}

let offset = Number(document.querySelector("meta[name=server-time]")?.content ?? Date.now()) - steady();

export const now = () => Math.round(steady() + offset);

/** The server's clock read `ms` no earlier than `since`, by `steady`. */
export function setServerTime(ms, since) {
  const change = ms - since - offset;
  // Only forwards, or by much: small delays on the way must not make ages flicker.
  if (change > 0 || change < -3000) offset += change;
  if (Math.abs(change) > 3000) age();
}

function duration(ms) {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  if (seconds < 60) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 172_800) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86_400)} d`;
}

let relative;

/** In the page's language, such as "5 minutes ago". */
function ago(ms) {
  relative ??= new Intl.RelativeTimeFormat(document.documentElement.lang, { numberingSystem: "latn" });
  const seconds = Math.max(1, Math.floor(ms / 1000));
  const [unit, length] = seconds < 60 ? ["second", 1] : seconds < 7200 ? ["minute", 60] : seconds < 172_800 ? ["hour", 3600] : ["day", 86_400];
  return relative.format(-Math.floor(seconds / length), unit);
}

export function age(within = document) {
  const at = now();
  // After the server's clock is set back, what it stored before lies in the future, and may be of any age.
  const unknown = (moment) => moment - at > MOST_AHEAD_MS;
  for (const element of within.querySelectorAll("[data-age]")) {
    const text = unknown(element.dataset.age) ? "? min" : duration(at - element.dataset.age);
    if (element.textContent !== text) element.textContent = text;
  }
  for (const element of within.querySelectorAll("[data-ago]")) {
    const text = unknown(element.dataset.ago) ? "?" : ago(at - element.dataset.ago);
    if (element.textContent !== text) element.textContent = text;
  }
  for (const element of within.querySelectorAll("[data-until]")) {
    element.classList.toggle("old", at >= element.dataset.until || unknown(element.dataset.taken));
  }
}

age();
addEventListener("tick", () => age());
setInterval(() => dispatchEvent(new Event("tick")), 1000);
