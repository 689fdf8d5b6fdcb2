// One spell of reading an oximeter: takes the link's packets to the ward, and knows what can truly be said of it.

import { Link } from "./oximeter-link.js";
import * as store from "./oximeter-store.js";
import { READING } from "./oximeter-unsent.js";
import { pair, post, sendOldest } from "./oximeter-uplink.js";
import { now, steady } from "./time.js";

const CURRENT_FOR_MS = 6000;
const SAVE_EVERY_MS = 500;
const RETRY_MS = 2000;
const EXPLAIN_EVERY_MS = 20_000;
const MUTE_MS = 30_000;
const LINGER_MS = 60_000; // after a spot check, in case another follows

export class Reader {
  /** Why it has stopped: "stopped", "closed", "finished", "unknown" or "unpaired". */
  ended;
  isSpot;
  /** The spot check that the ward has made of this wearing. */
  check;
  /** Whether unsent packets would outlast the page. */
  canKeep = true;
  #link;
  #pairing;
  #ward;
  #changed;
  #release;
  #rows = [];
  #latest;
  #sending = false;
  #failingSince;
  #askedAt;
  #named;
  #radioOff = false;
  #savedAt = -Infinity;
  #failedAt = -Infinity;
  #explainedAt = -Infinity;
  #packetAt = steady();
  #valueAt = steady();
  #readingAt = steady();

  /** `ward` has the `patient`, whether on `spot` checks, this phone's `pairing`, and the device that is `replaceable`. */
  constructor(device, table, ward, changed) {
    [this.#ward, this.#pairing, this.isSpot, this.#changed] = [ward, ward.pairing, ward.spot, changed];
    this.#link = new Link(device, table, (characteristic, hex) => this.#heard(characteristic, hex));
    const done = new Promise((resolve) => (this.#release = resolve));
    navigator.locks.request(READING, () => done);
  }

  /** The ward's decoding of the newest packets, for as long as it can be called the present. */
  get latest() {
    return this.#link.state === "up" && Math.abs(now() - this.#latest?.t) < CURRENT_FOR_MS ? this.#latest : undefined;
  }

  get isOffline() {
    return steady() - (this.#failingSince ?? this.#askedAt) > (this.#failingSince ? RETRY_MS : CURRENT_FOR_MS);
  }

  /** Nothing would be lost by leaving. */
  get isDone() {
    return Boolean(this.ended || (this.isSpot && this.check && !this.isOffline));
  }

  /** Each is a sentence on the page. */
  get state() {
    const { state } = this.#link;
    if (this.isSpot && this.check && !this.isOffline) return "checked";
    if (state === "connecting") return steady() - this.#packetAt > MUTE_MS / 2 ? "no_link" : state;
    if (state !== "up") return this.#radioOff ? "no_bluetooth" : "no_link";
    if (this.isOffline) return "offline";
    if (!this.latest) return steady() - this.#readingAt < RETRY_MS ? "behind" : "waiting";
    if (this.latest.spo2 === null) return this.latest.reason ?? "waiting";
    return this.isSpot ? "measuring" : "reading";
  }

  /** Call it every second. */
  keepUp() {
    if (this.ended) return;
    const link = this.#link;
    link.keepUp();
    if (link.state === "unknown") return this.stop("unknown");
    if (this.isDone && steady() - this.#valueAt > LINGER_MS) return this.stop("finished");
    if (link.state !== "up") navigator.bluetooth.getAvailability?.().then((on) => (this.#radioOff = !on));
    else if (!this.isSpot && steady() - this.#packetAt > MUTE_MS) {
      this.#packetAt = steady();
      link.drop(); // it may need its start command again
    }
    this.save().then(() => this.#send());
  }

  async save() {
    this.#savedAt = steady();
    for (const kept of this.#rows.splice(0).map(store.add)) this.canKeep = await kept;
  }

  async stop(why = "stopped") {
    if (this.ended) return;
    this.ended = why;
    this.#link.drop("closed");
    this.#changed();
    await this.save();
    if (why === "stopped" && this.#pairing && this.#link.entry) await this.#lastWords().catch(() => {});
    this.#release();
  }

  #heard(characteristic, hex) {
    if (this.#rows.at(-1)?.characteristic !== characteristic) this.#rows.push({ characteristic, packets: [] });
    this.#rows.at(-1).packets.push({ t: now(), hex });
    this.#packetAt = steady();
    if (steady() - this.#savedAt > SAVE_EVERY_MS) this.save();
  }

  async #send() {
    if (this.#sending || this.ended || !this.#link.entry || steady() - this.#failedAt < RETRY_MS - 100) return;
    this.#sending = true;
    try {
      await this.#asking(() => this.#introduce());
      for (let receipt; !this.ended && (receipt = await this.#asking(() => sendOldest(this.#pairing))); ) {
        this.#note(receipt);
        if (this.latest) break; // the rest can gather until the next second
      }
      await this.#asking(() => this.#explainSilence());
      this.#failingSince = undefined;
    } catch (error) {
      [this.#failedAt, this.#failingSince] = [steady(), this.#failingSince ?? this.#askedAt];
      if (error.unpaired) this.stop("unpaired");
    }
    [this.#sending, this.#askedAt] = [false, undefined];
    this.#changed();
  }

  #asking(ask) {
    this.#askedAt = steady();
    return ask();
  }

  /** Only now that an oximeter is connected: a wrong choice in the list must not end a working device's pairing. */
  async #introduce() {
    const checkIn = () => post(this.#pairing, "check-in", { reader: "phone", oximeter: this.#link.name });
    if (this.#pairing) this.#named ??= await checkIn().catch((error) => (error.unpaired ? undefined : Promise.reject(error)));
    if (this.#named) return;
    this.#pairing = await pair(this.#ward.patient, this.#ward.replaceable);
    this.#named = await checkIn();
  }

  #note({ spot, latest, check }) {
    const hasValue = Boolean(latest?.spo2);
    [this.isSpot, this.#failingSince] = [spot, undefined];
    if (latest) [this.#latest, this.#readingAt, this.#explainedAt] = [latest, steady(), -Infinity];
    if (hasValue) this.#valueAt = steady();
    if (check || hasValue) this.check = check;
    this.#changed();
  }

  async #explainSilence() {
    const isSilent = this.#link.state !== "up" || (!this.isSpot && steady() - this.#readingAt > EXPLAIN_EVERY_MS);
    if (!isSilent || this.ended || steady() - this.#explainedAt < EXPLAIN_EVERY_MS) return;
    this.#note(await this.#explain(this.#radioOff ? "no_bluetooth" : "no_link"));
    this.#explainedAt = steady();
  }

  async #lastWords() {
    while (await sendOldest(this.#pairing));
    await this.#explain("stopped");
  }

  #explain(reason) {
    return post(this.#pairing, "packets", { characteristic: this.#link.characteristic, packets: [], reason });
  }
}
