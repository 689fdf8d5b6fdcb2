// Sends kept packets to the ward, oldest first, and forgets none until the ward has said that it has them.

import { call } from "./api.js";
import * as store from "./oximeter-store.js";

const MOST_ROWS = 300;
const MOST_PACKETS = 3000;
const SLOWEST_BYTES_A_MS = 5;

let rowsAtOnce = MOST_ROWS;

/** Throws unless the ward itself answered well: a hotel's sign-in page answers 200 too. */
export async function post(pairing, route, content) {
  const body = JSON.stringify(content);
  const response = await fetch(`/api/v1/devices/${route}`, {
    method: "POST",
    headers: { Authorization: `Basic ${btoa(`${pairing.username}:${pairing.password}`)}`, "Content-Type": "application/json" },
    body,
    signal: AbortSignal.timeout(8000 + Math.round(body.length / SLOWEST_BYTES_A_MS)),
  });
  const answer = await response.json().catch(() => ({}));
  if (response.ok && answer.server_time_ms) return answer;
  const unpaired = [401, 410].includes(answer.status);
  if (unpaired && (await store.credential())?.id === pairing.id) await store.keepCredential(undefined);
  throw Object.assign(new Error(), { unpaired, tooLarge: response.status === 413, unreadable: answer.status === 422 });
}

/** Ends the patient's present pairing, if that is `replaceable` or has never sent anything. */
export async function pair(patient, replaceable) {
  const { device } = await call("GET", `/api/v1/patients/${patient}`);
  if (device?.last_frame_at && device.id !== replaceable) throw Object.assign(new Error(), { unpaired: true });
  const { code } = await call("POST", `/api/v1/patients/${patient}/pairing-codes`);
  const { device_id: id, mqtt } = await call("POST", "/api/v1/devices/pair", { code, hardware_id: `phone-${crypto.randomUUID().slice(0, 13)}` });
  const pairing = { id, username: mqtt.username, password: mqtt.password };
  await store.keepCredential(pairing);
  return pairing;
}

/** Resolves with the ward's receipt, or with nothing if no packet was waiting. */
export async function sendOldest(pairing) {
  const rows = [];
  const packets = [];
  for (const row of await store.oldest(rowsAtOnce)) {
    if (rows.length && (row.characteristic !== rows[0].characteristic || packets.length >= MOST_PACKETS)) break;
    rows.push(row);
    packets.push(...row.packets);
  }
  if (!rows.length) return undefined;
  try {
    const receipt = await post(pairing, "packets", { characteristic: rows[0].characteristic, packets });
    await store.remove(rows);
    rowsAtOnce = Math.min(2 * rowsAtOnce, MOST_ROWS);
    return receipt;
  } catch (error) {
    if (error.tooLarge || error.unreadable) rowsAtOnce = Math.ceil(rows.length / 2);
    if (error.unreadable && rows.length === 1) await store.remove(rows); // it would hold up all behind it for ever
    throw error;
  }
}
