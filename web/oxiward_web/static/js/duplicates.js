// Warns, as the enrolment form is filled in and again before it is sent, of patients who may be the same person.

import { call } from "./api.js";
import { element } from "./elements.js";

const form = document.getElementById("enrol");
const warning = document.getElementById("duplicates");
const FIELDS = ["name", "record_number", "birth_date", "phone"];
const typed = () => JSON.stringify(Object.fromEntries(FIELDS.map((name) => [name, form.elements[name].value.trim() || undefined])));

let checked, matches = [], heeded = "", held = false;

async function check() {
  const asked = typed();
  // If it cannot be asked, enrolling says what is wrong, or goes ahead: this is only a warning.
  const { items } = await call("POST", "/api/v1/patients/find-duplicates", JSON.parse(asked)).catch(() => ({ items: [] }));
  if (asked !== typed()) return;
  [checked, matches] = [asked, items];
  warning.hidden = settled();
  warning.querySelector("ul").replaceChildren(...items.map(line));
}

function line(match) {
  const born = match.birth_date && `born ${new Date(match.birth_date).toLocaleDateString("en-GB", { dateStyle: "medium", timeZone: "UTC" })}`;
  const facts = [match.record_number, born].filter(Boolean).flatMap((each) => [", ", element("bdi", {}, each)]);
  const link = element("a", { href: `/patients/${match.patient_id}`, target: "_blank" }, element("bdi", {}, match.name));
  return element("li", {}, link, ...facts, `, has ${match.why}.`, match.discharged ? " They were discharged, and can be readmitted." : "");
}

const shown = () => matches.map((match) => match.patient_id).join();
const settled = () => !matches.length || heeded === shown();

form.addEventListener("input", () => (held = false));
form.addEventListener("change", ({ target }) => FIELDS.includes(target.name) && check());
document.getElementById("someone-else").addEventListener("click", () => {
  heeded = shown();
  warning.hidden = true;
  if (held) form.requestSubmit();
  else form.elements.phone.focus();
});
form.addEventListener("sending", async (event) => {
  if (checked === typed() && settled()) return;
  event.preventDefault();
  await check();
  if (checked !== typed()) return;
  held = !settled();
  if (held) warning.focus();
  else form.requestSubmit();
});
