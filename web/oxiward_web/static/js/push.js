// Turns notifications on or off for this browser, and tests them. Its words are the [data-when] elements.

import { call } from "./api.js";
import { refresh } from "./regions.js";

const OWN = "/api/v1/push/subscriptions";
const REMEMBERED = "push subscription";
const TEST_WAIT_S = 20;

const section = document.querySelector("[data-push]");
let mine;

function show(...states) {
  for (const each of section.querySelectorAll("[data-when]")) each.hidden = !states.includes(each.dataset.when);
}

/** Staff have a worker of their own. At home, the one that keeps the pages is also the one that is pushed to. */
async function registration() {
  const script = section.dataset.push;
  if (!script) return navigator.serviceWorker.ready;
  const registered = await navigator.serviceWorker.register(script);
  while (!registered.active) {
    const worker = registered.installing ?? registered.waiting;
    await new Promise((resolve) => worker.addEventListener("statechange", resolve, { once: true }));
  }
  return registered;
}

async function fingerprint(subscription) {
  const hash = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(subscription.endpoint));
  return [...new Uint8Array(hash)].map((byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** It is on only if both the browser and the server say so. */
async function look(...more) {
  if (!isSecureContext) return show("insecure");
  if (!("serviceWorker" in navigator && "PushManager" in window && "Notification" in window)) return show("unsupported");
  if (Notification.permission === "denied") return show("blocked");
  const subscription = await (await registration()).pushManager.getSubscription();
  const here = subscription && (await fingerprint(subscription));
  const { items } = await call("GET", OWN);
  mine = items.find((each) => each.fingerprint === here && !each.ended_at);
  const wasOn = items.some((each) => each.id === localStorage.getItem(REMEMBERED));
  show(...(mine ? ["on", mine.failing && "failing"] : ["off", wasOn && "gone"]), ...more);
}

const actions = {
  async on() {
    if ((await Notification.requestPermission()) !== "granted") return; // first, while it still counts as the tap's
    const { pushManager } = await registration();
    const { public_key: key } = await call("GET", "/api/v1/push/key");
    const bytes = Uint8Array.from(atob(key.replaceAll("-", "+").replaceAll("_", "/")), (each) => each.charCodeAt(0));
    const old = await pushManager.getSubscription();
    const hasEnded = !section.querySelector("[data-when=gone]").hidden;
    if (old && (hasEnded || String(new Uint8Array(old.options.applicationServerKey)) !== String(bytes))) await old.unsubscribe();
    const subscription = await pushManager.subscribe({ userVisibleOnly: true, applicationServerKey: bytes });
    localStorage.setItem(REMEMBERED, (await call("POST", OWN, subscription.toJSON())).id);
  },

  // The browser's subscription stays: on a shared phone, a colleague may be using it too.
  async off() {
    await call("DELETE", `${OWN}/${mine.id}`);
    localStorage.removeItem(REMEMBERED);
  },

  async test() {
    let tested = await call("POST", `${OWN}/${mine.id}/test`);
    for (let waited = 0; tested.last_test === "pending" && waited < TEST_WAIT_S; waited += 0.5) {
      await new Promise((resolve) => setTimeout(resolve, 500));
      tested = (await call("GET", OWN)).items.find((each) => each.id === tested.id);
    }
    return tested.last_test === "delivered" ? "sent" : "failed";
  },
};

function failed(error) {
  const note = section.querySelector("[data-when=failed]");
  note.hidden = false;
  const cause = note.querySelector("[data-cause]");
  if (cause) cause.textContent = error.message;
}

section.addEventListener("click", async ({ target }) => {
  const action = actions[target.closest("[data-do]")?.dataset.do];
  if (!action || section.ariaBusy) return;
  section.ariaBusy = "true";
  try {
    await look(await action());
    refresh().catch(() => {}); // the banner tells of a lost server
  } catch (error) {
    failed(error);
  } finally {
    section.ariaBusy = null;
  }
});

// Settings are changed outside the page, and the list below it can turn this phone off.
document.addEventListener("visibilitychange", () => document.hidden || look().catch(failed));
addEventListener("sent", () => look().catch(failed));
look().catch(failed);
