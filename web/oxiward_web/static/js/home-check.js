// Queries the usual slips in a spot check. It never changes a number without being told to.

import { showProblem } from "./forms.js";

const form = document.getElementById("check");
const dialog = document.getElementById("query");
const fields = form.elements;
const ranges = JSON.parse(form.dataset.ranges);
const [lowest] = ranges.spo2;
const within = (value, low, high) => value !== null && low <= value && value <= high;
let confirmed; // the oxygen and pulse that the person stood by
let firstTyped = "";

function ask(title, words, answers) {
  document.getElementById("query-title").textContent = title;
  document.getElementById("query-words").textContent = `${words} Nothing has been sent yet.`;
  const buttons = [...answers, ["Go back and type it again"]].map(([label, apply]) => {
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

function askIfSwapped({ spo2, pulse }) {
  const likely = spo2 > 100 ? within(pulse, lowest, 100) : within(spo2, 20, 89) && within(pulse, 90, 100);
  if (!likely || confirmed === `${spo2} ${pulse}`) return false;
  const swap = () => {
    [fields.spo2.value, fields.pulse.value] = [pulse, spo2];
    confirmed = `${pulse} ${spo2}`;
    firstTyped = `First typed as oxygen ${spo2} and pulse ${pulse}, then swapped.`; // so that the ward can judge
  };
  const keep = [`It shows oxygen ${spo2}, pulse ${pulse}`, () => (confirmed = `${spo2} ${pulse}`)];
  return ask(
    "Are the numbers the right way round?",
    `Look at the oximeter again. Oxygen is the number marked SpO₂. ${spo2 > 100 ? "It is never above 100." : `If it really is ${spo2}, get help now.`}`,
    [...(within(spo2, lowest, 100) ? [keep] : []), [`It shows oxygen ${pulse}, pulse ${spo2}`, swap]],
  );
}

function askIfFahrenheit({ temperature }) {
  if (!within(temperature, 77, 113)) return false;
  const celsius = (((temperature - 32) * 5) / 9).toFixed(1);
  const convert = [`Yes, send ${celsius} °C`, () => (fields.temperature.value = celsius)];
  return ask(`Is ${temperature} in Fahrenheit?`, `${temperature} °F is ${celsius} °C.`, [convert]);
}

function refuseTheImpossible(body) {
  const more = { spo2: ". If it really shows less, call your emergency number now", temperature: ", or leave it empty" };
  const wrong = Object.entries(ranges)
    .filter(([field, [low, high]]) => body[field] !== null && !within(body[field], low, high))
    .map(([field, [low, high]]) => ({ field, detail: `type a number from ${low} to ${high}${more[field] ?? ""}` }));
  const empty = !body.symptoms.length && Object.keys(ranges).every((field) => body[field] === null);
  if (wrong.length || empty) showProblem(form, { fields: wrong, message: "Type at least one number, or tick a symptom." });
  return wrong.length > 0 || empty;
}

form.addEventListener("input", ({ target }) => target.matches("[name=spo2], [name=pulse]") && (firstTyped = ""));
form.addEventListener("submit", () => (fields.temperature.value = fields.temperature.value.replace(/\s*(°?f|℉)\s*$/i, "")));
form.addEventListener("sending", (event) => {
  const { body } = event.detail;
  if (askIfSwapped(body) || askIfFahrenheit(body) || refuseTheImpossible(body)) event.preventDefault();
  body.note = `${firstTyped} ${body.note}`.trim().slice(0, 4000);
});
