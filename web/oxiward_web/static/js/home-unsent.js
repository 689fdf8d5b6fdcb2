// Shows the checks that this page's own data does not hold yet, with their advice, and tries to send them.

import { showLost } from "./home-help.js";
import "./home-store.js";
import { say } from "./words.js";

const LEVELS = ["emergency", "urgent", "warning"];
const KEPT_AFTER_SENDING_MS = 60_000; // by when the offline page has been drawn again

const holder = document.getElementById("own-checks");
const [card, note] = holder.children;
const service = () => document.getElementById("service").dataset;
const rank = (level) => (LEVELS.includes(level) ? LEVELS.indexOf(level) : LEVELS.length);
let shown;
let sending = 0;
let tried = false;
let revealed = false;

export const patientId = holder.dataset.patient;

/** Unsent, or saved since the server drew this page. */
export const unseen = ({ checks }) => checks.filter((check) => check.patientId === patientId && !(check.saved?.at <= service().drawn));

function lineFor({ body, typedAt }) {
  const { lang } = document.documentElement;
  const time = new Date(typedAt).toLocaleString(lang, { weekday: "long", hour: "numeric", minute: "numeric", hourCycle: "h23", numberingSystem: "latn" });
  const values = ["spo2", "pulse", "temperature"].filter((name) => body[name] !== null).map((name) => say(name, "", { value: body[name] }));
  return Object.assign(document.createElement("li"), { textContent: [time, ...values].join(" · ") });
}

/** The server's advice stays if it is the more pressing, unless a newer oxygen is all that it waited for. */
function adviceAmong(checks) {
  const { advice } = checks.at(-1) ?? {};
  if (!advice) return {};
  const age = Date.now() - advice.typedAt;
  const isOld = age < 0 || age > holder.dataset.freshFor;
  const isNewer = ({ body, lastContact }) => body.spo2 !== null && Date.parse(lastContact?.server) >= service().drawn;
  const replaces = "onTypedSpo2" in service() && checks.some(isNewer);
  if (!replaces && rank(service().level) < rank(advice.level)) return {};
  return { hides: true, isOld, html: isOld && advice.level === "ok" ? "" : advice.html };
}

function show(state) {
  const checks = unseen(state);
  const waiting = tried ? homeStore.unsent({ checks }) : [];
  const { hides = false, isOld, html = "" } = adviceAmong(checks);
  showLost(state);
  const wanted = JSON.stringify([html, hides, isOld, waiting.map(({ key }) => key)]);
  if (wanted === shown) return;
  shown = wanted;
  document.body.classList.toggle("own-advice", hides);
  card.innerHTML = html; // as the server wrote it
  const headline = card.querySelector("[data-earlier]");
  if (headline && isOld) headline.textContent = headline.dataset.earlier;
  note.replaceChildren(...(waiting.length ? [document.getElementById("unsent-note").content.cloneNode(true)] : []));
  note.querySelector("ul")?.append(...waiting.map(lineFor));
}

/** With large text, or far down a page, the emergency button would appear out of sight. */
function revealEmergency() {
  const button = [...document.querySelectorAll(".advice .emergency-call")].find((each) => each.offsetParent);
  if (button && !revealed && !document.activeElement.matches("input, textarea")) button.scrollIntoView({ block: "nearest" });
  revealed = Boolean(button);
}

export async function showChecks() {
  const state = await homeStore.read();
  show(state);
  revealEmergency();
  dispatchEvent(new CustomEvent("checks", { detail: state }));
}

export async function sendChecks() {
  // A check that goes at once is never called unsent, and one that hangs soon is.
  tried = revealed = false;
  await showChecks();
  const slow = setTimeout(notSentYet, 1500);
  const done = await send();
  clearTimeout(slow);
  if (!done) notSentYet();
}

function notSentYet() {
  tried = true;
  showChecks();
  navigator.serviceWorker?.ready.then(({ sync }) => sync?.register("checks")).catch(() => {});
}

async function send() {
  sending += 1;
  const done = await homeStore.send().finally(() => (sending -= 1));
  tried = true;
  await showChecks();
  return done;
}

/** Now and then, and whenever the server has been heard. */
export async function retry() {
  const isDone = ({ saved }) => saved && !("offline" in service()) && service().drawn - saved.at > KEPT_AFTER_SENDING_MS;
  if ((await homeStore.read()).checks.some(isDone)) await homeStore.change((state) => (state.checks = state.checks.filter((check) => !isDone(check))));
  await (sending ? showChecks() : send());
}

addEventListener("online", send);
addEventListener("beforeunload", (event) => !homeStore.isDurable() && note.firstChild && event.preventDefault());
sendChecks();
