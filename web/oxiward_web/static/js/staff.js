// Keeps a staff page live: its banner, its count of alerts, and the regions that its [data-live] address serves.

import { attend } from "./attention.js";
import { heard, poll } from "./liveness.js";
import { refresh } from "./regions.js";
import { setServerTime } from "./time.js";
import { askStatus } from "./viewer.js";

const live = document.querySelector("[data-live]")?.dataset.live;

poll(async (since) => {
  const status = await askStatus();
  setServerTime(status.now, since);
  if (live !== undefined && !document.hidden) await refresh(live || location.href);
  heard(status, since);
  attend(status.unanswered);
});
