// Keeps a staff page live: its banner, its count of alerts, and the regions that its [data-live] address serves.

import { request } from "./api.js";
import { attend } from "./attention.js";
import { heard, poll } from "./liveness.js";
import { refresh } from "./regions.js";

const live = document.querySelector("[data-live]")?.dataset.live;

poll(async () => {
  const status = await (await request("/live/status", { signal: AbortSignal.timeout(6000) })).json();
  if (live !== undefined && !document.hidden) await refresh(live || location.href);
  heard(status);
  attend(status.unanswered);
});
