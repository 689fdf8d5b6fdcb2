// The Bluetooth link to one oximeter. It knows only the server's table, and passes on bytes that it cannot read.

import { steady } from "./time.js";

const RETRY_MS = 2000;
const ATTEMPT_MS = 40_000; // longer than Android takes to give up by itself

const bytesOf = (hex) => Uint8Array.from(hex.match(/../g), (pair) => parseInt(pair, 16));
const hexOf = (view) =>
  Array.from(new Uint8Array(view.buffer, view.byteOffset, view.byteLength), (byte) => byte.toString(16).padStart(2, "0")).join("");

/** Opens the browser's chooser, which it allows only just after a tap. */
export function choose(table) {
  const filters = table.flatMap((entry) => [
    ...(entry.advertised ? [{ services: [entry.service] }] : []),
    ...entry.name_prefixes.map((namePrefix) => ({ namePrefix })),
    ...entry.manufacturer_ids.map((companyIdentifier) => ({ manufacturerData: [{ companyIdentifier }] })),
  ]);
  return navigator.bluetooth.requestDevice({ filters, optionalServices: table.map((entry) => entry.service) });
}

/** `state` is "connecting" at first, then "up" or "down"; "unknown" if the device is no oximeter in the table. */
export class Link {
  state = "connecting";
  /** The table's entry, and the characteristic that was last subscribed to, once it has been up. */
  entry;
  characteristic;
  #device;
  #table;
  #heard;
  #commands;
  #attempt;
  #polling = false;
  #triedAt = -Infinity;
  #polledAt = -Infinity;

  constructor(device, table, onPacket) {
    [this.#device, this.#table] = [device, table];
    this.#heard = ({ target }) => this.state !== "closed" && onPacket(target.uuid, hexOf(target.value));
  }

  get name() {
    const advertised = this.#device.name?.replace(/[\x00-\x1f\x7f]/g, "").trim().slice(0, 100);
    return advertised && advertised !== this.entry.name ? `${this.entry.name} (${advertised})` : this.entry.name;
  }

  /** Call it every second. A fingertip oximeter switches off without a finger, and on again with one. */
  keepUp() {
    if (this.state === "up" && !this.#device.gatt.connected) this.state = "down";
    const waited = steady() - this.#triedAt;
    if (this.state === "up") this.#poll();
    else if (this.#attempt && waited > ATTEMPT_MS) this.drop();
    else if (!this.#attempt && waited > RETRY_MS && ["connecting", "down"].includes(this.state)) this.#connect();
  }

  /** It connects again by itself, unless `state` says otherwise. */
  drop(state = "down") {
    [this.state, this.#attempt] = [state, undefined];
    this.#device.gatt.disconnect();
  }

  async #connect() {
    const attempt = (this.#attempt = {});
    this.#triedAt = steady();
    const found = await this.#open().catch(() => "down");
    if (attempt !== this.#attempt) {
      if (this.state === "closed") this.#device.gatt.disconnect();
    } else if (found === "up") [this.state, this.#attempt, this.#polling] = ["up", undefined, false];
    else this.drop(this.entry ? "down" : found);
  }

  async #open() {
    const server = await this.#device.gatt.connect();
    const none = (error) => (error.name === "NotFoundError" ? [] : Promise.reject(error));
    const services = await server.getPrimaryServices().catch(none);
    for (const entry of this.#table) {
      const offered = (await services.find(({ uuid }) => uuid === entry.service)?.getCharacteristics().catch(none)) ?? [];
      const sources = offered.filter(({ uuid }) => entry.notify.includes(uuid));
      if (!sources.length) continue;
      if (!(await this.#subscribe(sources))) return "down";
      [this.entry, this.#commands] = [entry, offered.find(({ uuid }) => uuid === entry.write)];
      for (const command of entry.start) await this.#write(command);
      return "up";
    }
    return "unknown";
  }

  /** One that is refused, as a spot check's may be without bonding, does not cost the other. */
  async #subscribe(sources) {
    let any = false;
    for (const source of sources) {
      source.addEventListener("characteristicvaluechanged", this.#heard);
      if (await source.startNotifications().catch(() => null)) [any, this.characteristic] = [true, source.uuid];
    }
    return any;
  }

  #write(hex) {
    const to = this.#commands;
    return to.properties.writeWithoutResponse ? to.writeValueWithoutResponse(bytesOf(hex)) : to.writeValueWithResponse(bytesOf(hex));
  }

  async #poll() {
    if (!this.entry.poll || this.#polling || steady() - this.#polledAt < this.entry.poll_ms - 200) return;
    [this.#polling, this.#polledAt] = [true, steady()];
    try {
      await this.#write(this.entry.poll);
    } catch {
      // The next poll is the retry, and the page sees the silence.
    }
    this.#polling = false;
  }
}
