// Says so when the page cannot vouch for what it shows. It needs no word from the server to do that.

import { now, setServerTime } from "./time.js";

const LOST_AFTER_MS = 8000;
const LOST = "The server cannot be reached. Nothing on this page is live, and new alerts will not show.";

const banners = document.getElementById("banners");
let heardAt = Date.now(); // the wall clock, which goes on while the computer sleeps
let faults = [...banners.children].map((banner) => banner.textContent);
let ready = !banners.hasAttribute("data-not-ready");
let shown;

const isLost = () => Date.now() - heardAt > LOST_AFTER_MS;
export const isLive = () => ready && !isLost();

export function heard(status) {
  // Only forwards, or by much: small delays on the way must not make ages flicker.
  if (status.now > now() || now() - status.now > 3000) setServerTime(status.now);
  heardAt = Date.now();
  ({ faults, ready } = status);
  show();
}

function show() {
  document.body.classList.toggle("not-live", !isLive());
  const messages = isLost() ? [banners.dataset.lost ?? LOST] : faults;
  if (shown === messages.join()) return;
  shown = messages.join();
  banners.replaceChildren(
    ...messages.map((text) => Object.assign(document.createElement("p"), { className: "banner urgent", textContent: text })),
  );
}

/** Calls `ask` now and then for as long as the page is open. */
export function poll(ask, everyMs = 2000) {
  let asking = false;
  async function round() {
    if (asking) return;
    asking = true;
    try {
      await ask();
    } catch (error) {
      // Signed out, or no longer ours to see: the server's own page says which.
      if ([401, 403, 404].includes(error.status)) location.reload();
    } finally {
      asking = false;
    }
  }
  setInterval(round, everyMs);
  addEventListener("visibilitychange", round);
  round();
}

show();
setInterval(show, 1000);
