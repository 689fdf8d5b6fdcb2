// On any home page: sends what the Bluetooth reader had kept when its page was left or reloaded.

import { poll } from "./liveness.js";

export const READING = "oxiward oximeter"; // the lock that a reading page holds, since it sends for itself

// A browser with no Bluetooth has kept nothing, and need not load the rest.
if (navigator.bluetooth) {
  poll(async () => {
    const store = await import("./oximeter-store.js");
    const pairing = (await store.exists()) && (await store.credential());
    if (!pairing) return;
    const { sendOldest } = await import("./oximeter-uplink.js");
    const sendSome = (lock) => lock && sendOldest(pairing);
    while (await navigator.locks.request(READING, { ifAvailable: true }, sendSome));
  }, 3000);
}
