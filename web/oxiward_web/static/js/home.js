// Keeps a home page live, with one request at a time and none while the phone is in a pocket.

import { patientId, retry, showChecks } from "./home-unsent.js";
import { heard, poll } from "./liveness.js";
import { refresh } from "./regions.js";

const { live, renews } = document.querySelector("[data-live]").dataset;
const service = () => document.getElementById("service").dataset;
const first = { ...service() };
const isStandIn = "offline" in first;
let wasLost = false;
let keptEdition;

// Only over HTTPS is there a worker. Without one, a page that is open still advises and keeps its checks.
const registered = (async () => {
  if (!isStandIn) await homeStore.belongTo(patientId);
  remember();
  if (!isStandIn) await navigator.serviceWorker?.register("/home/worker.js", { scope: "/home" });
})().catch(() => {});

function remember() {
  const { phone, emergencyNumber, drawn, offline } = service();
  if (offline !== undefined) return;
  localStorage.setItem("ward phone", phone);
  localStorage.setItem("emergency number", emergencyNumber);
  localStorage.setItem("last contact", JSON.stringify({ phone: new Date(), server: new Date(Number(drawn)) }));
}

/** Asks the worker for a new offline page until it has the one that goes with today's limits and release. */
async function renewOfflinePage() {
  const { edition } = service();
  if (edition === keptEdition) return;
  keptEdition = (await caches.match("/home/offline", { ignoreVary: true }))?.headers.get("X-Edition");
  if (edition !== keptEdition) (await navigator.serviceWorker.ready).active.postMessage({ edition, language: document.documentElement.lang });
}

/** The stand-in gives way when the network returns, and Now when the server has been upgraded. */
function reloadIfOutdated() {
  const isOutdated = isStandIn ? wasLost : renews !== undefined && service().release !== first.release;
  if (isOutdated && dispatchEvent(new Event("reloading", { cancelable: true }))) location.reload();
}

poll(async (since) => {
  retry();
  if (document.hidden) return;
  await refresh(live || location.href).catch((error) => {
    wasLost = true;
    throw error;
  });
  const { fault } = service();
  heard({ ready: !fault, faults: fault ? [fault] : [] }, since);
  registered.then(remember).then(renewOfflinePage).catch(() => {});
  await showChecks();
  reloadIfOutdated();
}, 3000);

const atMost = (ms, work) => Promise.race([work.catch(() => {}), new Promise((resolve) => setTimeout(resolve, ms))]);

addEventListener("stopped", async ({ detail: why }) => {
  // The browser can keep either waiting behind a worker that is still being installed. The next page wipes again.
  await atMost(1000, registered);
  await atMost(4000, why === "signed-out" ? homeStore.forget() : homeStore.confirmOwner());
  // The server's own page says why, and what to do. Bedside mode has to go on sounding.
  if (!document.querySelector("#bedside[open]")) location.reload();
});

addEventListener("sent", ({ target }) => target.dataset.api === "DELETE /api/v1/sessions/current" && homeStore.forget());
