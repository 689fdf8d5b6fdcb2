// Keeps a home page live, with one request at a time and none while the phone is in a pocket.

import { heard, poll } from "./liveness.js";
import { refresh } from "./regions.js";

const live = document.querySelector("[data-live]").dataset.live;

poll(async (since) => {
  if (document.hidden) return;
  await refresh(live || location.href);
  const { fault } = document.getElementById("service").dataset;
  heard({ ready: !fault, faults: fault ? [fault] : [] }, since);
}, 3000);
addEventListener("stopped", () => location.reload()); // the server's own page says why, and what to do

localStorage.setItem("ward phone", document.querySelector("[data-phone]").dataset.phone); // for home-ended.js
