// Keeps a home page live, with one request at a time and none while the phone is in a pocket.

import { heard, poll } from "./liveness.js";
import { refresh } from "./regions.js";
import { now } from "./time.js";

const live = document.querySelector("[data-live]").dataset.live;

poll(async () => {
  if (document.hidden) return;
  await refresh(live || location.href);
  const { fault } = document.getElementById("service").dataset;
  heard({ now: now(), ready: !fault, faults: fault ? [fault] : [] });
}, 3000);

localStorage.setItem("ward phone", document.querySelector("[data-phone]").dataset.phone); // for home-ended.js
