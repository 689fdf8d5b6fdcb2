// A typed check: advises at once, queries the usual slips, and hands it over to be sent.
// It never changes a number without being told to.

import { numberIn, showProblem } from "./forms.js";
import { adviceFor } from "./home-advice.js";
import { patientId, sendChecks, unseen } from "./home-unsent.js";
import { filled } from "./words.js";

const form = document.getElementById("check");
const dialog = document.getElementById("query");
const flag = document.getElementById("red-flag");
const fields = form.elements;
const ranges = JSON.parse(form.dataset.ranges);
const [lowest] = ranges.spo2;
const NOT_HALF_TYPED = 20; // "10" is on its way to "100"

const say = (name, values = {}) => filled(dialog.dataset[name], values);
const within = (value, low, high) => value !== null && low <= value && value <= high;
const isBeingTyped = () => [...fields].some((field) => (field.type === "checkbox" ? field.checked : field.name && field.value));
const tickedSymptoms = () => [...form.querySelectorAll("[name=symptoms]:checked")];
const isEmpty = (body) => !body.symptoms.length && Object.keys(ranges).every((field) => body[field] === null);
const awaited = new Set();
let confirmed; // the oxygen and pulse that the person stood by
let firstTyped = "";
let handingOver = false;

/** The emergency button, and the first step, if that is the advice for this. */
function emergencyFor(check) {
  const advice = adviceFor([check]);
  if (advice?.level !== "emergency") return [];
  const card = Object.assign(document.createElement("template"), { innerHTML: advice.html }).content;
  return [...card.querySelectorAll(".call, .first")];
}

/** Null unless it is a number in this range. Sending the form is what says why. */
function typedWithin(name, low, high) {
  try {
    return within(numberIn(fields[name]), low, high) ? numberIn(fields[name]) : null;
  } catch {
    return null;
  }
}

function flagEmergency() {
  const spo2 = typedWithin("spo2", NOT_HALF_TYPED, 100);
  const ticked = tickedSymptoms();
  const parts = emergencyFor({ spo2, symptoms: ticked.map(({ value }) => value) });
  const bySymptom = ticked.find(({ value }) => emergencyFor({ symptoms: [value] }).length);
  const place = emergencyFor({ spo2 }).length ? form.querySelector(".pair") : bySymptom?.closest("label");
  if (place && flag.previousElementSibling !== place) place.after(flag);
  if (flag.textContent !== parts.map((part) => part.textContent).join("")) flag.replaceChildren(...parts);
}

function ask(body, title, words, answers) {
  document.getElementById("query-title").textContent = title;
  document.getElementById("query-words").textContent = words;
  dialog.querySelector(".red-flag").replaceChildren(...emergencyFor(body));
  const buttons = [...answers, [say("goBack")]].map(([label, apply]) => {
    const button = Object.assign(document.createElement("button"), { type: "button", textContent: label });
    button.addEventListener("click", () => {
      dialog.close();
      apply?.();
      if (apply) form.requestSubmit();
    });
    return button;
  });
  dialog.querySelector(".actions").replaceChildren(...buttons);
  dialog.showModal();
  return true;
}

function askIfSwapped(body) {
  const { spo2, pulse } = body;
  const likely = spo2 > 100 ? within(pulse, lowest, 100) : within(spo2, 20, 89) && within(pulse, 90, 100);
  if (!likely || confirmed === `${spo2} ${pulse}`) return false;
  const swap = () => {
    [fields.spo2.value, fields.pulse.value] = [pulse, spo2];
    confirmed = `${pulse} ${spo2}`;
    firstTyped = `First typed as oxygen ${spo2} and pulse ${pulse}, then swapped.`; // for the ward, which reads English
  };
  const keep = [say("shows", { spo2, pulse }), () => (confirmed = `${spo2} ${pulse}`)];
  const answers = [...(within(spo2, lowest, 100) ? [keep] : []), [say("shows", { spo2: pulse, pulse: spo2 }), swap]];
  return ask(body, say("swapped"), say("lookAgain"), answers);
}

function askIfFahrenheit(body) {
  if (!within(body.temperature, 77, 113)) return false;
  const both = { fahrenheit: body.temperature, celsius: (((body.temperature - 32) * 5) / 9).toFixed(1) };
  return ask(body, say("fahrenheit", both), "", [[say("convert", both), () => (fields.temperature.value = both.celsius)]]);
}

function refuseTheImpossible(body) {
  const wrong = Object.entries(ranges)
    .filter(([field, [low, high]]) => body[field] !== null && !within(body[field], low, high))
    .map(([field, [low, high]]) => ({ field, detail: say(field === "spo2" && body.spo2 < low ? "spo2Range" : "range", { low, high }) }));
  const empty = isEmpty(body);
  if (wrong.length || empty) showProblem(form, { fields: wrong, message: say("empty") });
  return wrong.length > 0 || empty;
}

function lastContact() {
  try {
    return JSON.parse(localStorage.getItem("last contact"));
  } catch {
    return null;
  }
}

async function handOver(body) {
  if (handingOver) return;
  handingOver = true;
  // The server would refuse the whole check for a control character, or half an emoji, in its note.
  body.note = `${firstTyped} ${body.note}`.slice(0, 4000).replace(/[\0-\x08\x0b\x0c\x0e-\x1f\x7f\p{Cs}]/gu, " ").trim();
  const key = Array.from(crypto.getRandomValues(new Uint32Array(4)), (part) => part.toString(36)).join("-");
  const check = { key, patientId, body, typedAt: Date.now(), lastContact: lastContact(), emergency: emergencyFor(body).length > 0 };
  await homeStore.change((state) => {
    const checks = [...unseen(state), check];
    const advice = adviceFor(checks.map(({ body }) => body));
    state.checks.push({ ...check, advice: advice && { level: advice.level, html: advice.html, typedAt: checks[advice.index].typedAt } });
  }).finally(() => (handingOver = false));
  awaited.add(key);
  form.reset();
  [confirmed, firstTyped] = [undefined, ""];
  flag.replaceChildren();
  document.activeElement.blur();
  scrollTo(0, 0);
  sendChecks();
}

form.addEventListener("input", ({ target }) => {
  if (target.matches("[name=spo2], [name=pulse]")) firstTyped = "";
  flagEmergency();
});
form.addEventListener("submit", () => (fields.temperature.value = fields.temperature.value.replace(/\s*(°?f|℉)\s*$/i, "")));
form.addEventListener("sending", (event) => {
  event.preventDefault();
  const { body } = event.detail;
  if (!(askIfSwapped(body) || askIfFahrenheit(body) || refuseTheImpossible(body))) handOver(body);
});

// Someone who rings for an ambulance will not come back to press Send, and the ward has to know.
addEventListener("click", ({ target }) => {
  if (!target.closest(".red-flag .call")) return;
  const numbers = Object.entries(ranges).map(([name, range]) => [name, typedWithin(name, ...range)]);
  const body = { ...Object.fromEntries(numbers), symptoms: tickedSymptoms().map(({ value }) => value), note: fields.note.value };
  dialog.close();
  if (!isEmpty(body) && emergencyFor(body).length) handOver(body);
});

// Once the ward has what this page was waiting to send, Now says so.
let leaving = false;
addEventListener("checks", ({ detail: state }) => {
  const waiting = homeStore.unsent(state);
  for (const { key } of waiting) awaited.add(key);
  const saved = state.checks.findLast((check) => check.saved && awaited.has(check.key))?.saved;
  if (!saved || waiting.length || leaving) return;
  awaited.clear();
  leaving = !isBeingTyped();
  if (leaving) location.assign(`/home?saved=${saved.id}`);
});
addEventListener("reloading", (event) => (isBeingTyped() || leaving || awaited.size) && event.preventDefault());
flagEmergency(); // for what was typed before this script arrived
