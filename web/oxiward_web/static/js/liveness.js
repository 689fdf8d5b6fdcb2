// Says so when the page cannot vouch for what it shows. It needs no word from the server to do that.

import { steady } from "./time.js";

export const LOST_AFTER_MS = 8000;

const banners = document.getElementById("banners");
let heardAt = steady();
let faults = [...banners.children].map((banner) => banner.textContent);
let ready = !banners.hasAttribute("data-not-ready");
let stopped = false;
let shown;

const isLost = () => steady() - heardAt > LOST_AFTER_MS;
export const isLive = () => ready && !stopped && !isLost();

/** `status` was true no earlier than `since`: an answer can wait through a sleep before it is read. */
export function heard(status, since) {
  heardAt = since;
  ({ faults, ready } = status);
  show();
}

/** For good. The "stopped" event's detail says why: signed-out, replaced, changed or gone. */
export function stop(why) {
  if (stopped) return;
  stopped = true;
  show();
  dispatchEvent(new CustomEvent("stopped", { detail: why }));
}

function show() {
  document.body.classList.toggle("not-live", !isLive());
  const messages = stopped ? [banners.dataset.stopped] : isLost() ? [banners.dataset.lost] : faults;
  if (shown === messages.join()) return;
  shown = messages.join();
  banners.replaceChildren(
    ...messages.map((text) => Object.assign(document.createElement("p"), { className: "banner urgent", textContent: text })),
  );
}

/** Calls `ask` now and then, with the time by `steady`, until the page has stopped. */
export function poll(ask, everyMs = 2000) {
  let asking = false;
  let askedAt;
  async function round() {
    if (asking || stopped) return;
    asking = true;
    try {
      await ask((askedAt = steady()));
    } catch (error) {
      if (error.ended) stop(error.ended);
    } finally {
      asking = false;
    }
  }
  addEventListener("tick", () => steady() - askedAt > everyMs - 100 && round());
  addEventListener("visibilitychange", round);
  round();
}

show();
addEventListener("tick", show);
