// Sends <form data-api="METHOD /path"> to the API as JSON, and opens dialogs.
//
// data-then     "refresh" (the page's regions), "reload", "stay", "#id" (open that dialog, with each of its
//               [data-fill="a.b"] set from the reply), or a path, in which {field} comes from the reply
// data-confirm  a question to ask first        data-done  words to show afterwards
// data-unsent   words for when the server does not answer
// data-as       on a field: number, nullable, optional (left out if empty), boolean, list or time.
//               A name such as a.b nests.
// data-changes  send only the fields that were changed, so that a colleague's change since is not undone
// A form's "sending" event can change detail.body or be cancelled; its "sent" event has the reply as detail.

import { call } from "./api.js";
import { refresh } from "./regions.js";
import { now } from "./time.js";
import { say } from "./words.js";

let toastTimer;

export function toast(text, failed = false) {
  const element = document.getElementById("toast");
  element.textContent = text;
  element.classList.toggle("failed", failed);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (element.textContent = ""), failed ? 12_000 : 4000);
}

const labelOf = (field) => field?.labels?.[0]?.querySelector("span")?.textContent;

const DIGIT = /\p{Nd}/u;

/** Unicode puts each script's digits in a run from 0 to 9, and some runs follow each other. */
function plainDigit(digit) {
  let before = 0;
  while (DIGIT.test(String.fromCodePoint(digit.codePointAt(0) - before - 1))) before += 1;
  return before % 10;
}

/** Any script's digits, a decimal comma or Arabic decimal mark, and a unit after the number are all fine. */
export function numberIn(field) {
  const typed = field.value.replace(/\p{Cf}/gu, "").trim(); // right-to-left keyboards add marks that cannot be seen
  if (!typed) return null;
  const text = typed
    .normalize("NFKC")
    .replace(/\p{Nd}/gu, plainDigit)
    .replace(/[〇一二三四五六七八九]/g, (digit) => "〇一二三四五六七八九".indexOf(digit))
    .replace(/[,٫،。]/g, ".");
  const found = /^[%٪]?\s*(-?\d+(?:\.\d*)?)\s*(?:[%٪]|°?c|°|bpm|\/min)?$/i.exec(text);
  if (found) return Number(found[1]);
  throw Object.assign(new Error(), { fields: [{ field: field.name, detail: say("notANumber", "“{text}” is not a number", { text: typed }) }] });
}

const readers = {
  number: numberIn,
  nullable: (field) => field.value.trim() || null,
  optional: (field) => field.value,
  boolean: (field) => (field.value ? field.value === "true" : null),
  list: (field) => field.value.split(/[\s,;]+/).filter(Boolean),
  time: (field) => (numberIn(field) ? new Date(now() + numberIn(field) * 60_000).toISOString() : null), // minutes on
};

function bodyOf(form) {
  const body = {};
  for (const field of form.elements) {
    if (!field.name || field.matches(":disabled") || (field.type === "radio" && !field.checked)) continue;
    if (field.dataset.as === "optional" && !field.value) continue;
    const path = field.name.split(".");
    const name = path.pop();
    const holder = path.reduce((outer, key) => (outer[key] ??= {}), body);
    if (field.type !== "checkbox") holder[name] = readers[field.dataset.as]?.(field) ?? (field.dataset.as ? null : field.value);
    else if (!field.hasAttribute("value")) holder[name] = field.checked;
    else holder[name] = [...(holder[name] ?? []), ...(field.checked ? [field.value] : [])];
  }
  return body;
}

function changesIn(form) {
  const untouched = form.cloneNode(true);
  untouched.reset();
  const before = bodyOf(untouched);
  return Object.fromEntries(Object.entries(bodyOf(form)).filter(([name, value]) => JSON.stringify(value) !== JSON.stringify(before[name])));
}

export function clearProblem(form) {
  form.querySelector(".problem")?.remove();
  for (const field of form.querySelectorAll("[aria-invalid]")) field.removeAttribute("aria-invalid");
}

/** The API names a field as programs know it. */
function labelled(form, words) {
  return words.replace(/\b[a-z0-9]+(?:_[a-z0-9]+)+\b/g, (name) => {
    const label = labelOf([...form.elements].find((field) => field.name.split(".").pop() === name));
    return label ? `“${label}”` : name;
  });
}

export function showProblem(form, error) {
  if (form.matches(".inline")) return toast(error.message, true);
  const causes = (error.fields ?? []).map(({ field: name, detail }) => {
    const field = form.elements[name] ?? form.elements[name.replace(/\.\d+$/, "")];
    field?.setAttribute?.("aria-invalid", "true");
    return name === "body" ? detail : `${labelOf(field) ?? name}: ${detail}`;
  });
  const problem = Object.assign(document.createElement("p"), { className: "problem", role: "alert" });
  problem.textContent = labelled(form, causes.join(". ") || (error.unanswered && form.dataset.unsent) || error.message);
  // Beside the field: on a phone, the end of a long form is out of sight.
  const wrong = form.querySelector("[aria-invalid]");
  const beside = wrong?.closest(".pair, .fields") ?? wrong?.closest(".field");
  const actions = [...form.querySelectorAll(".actions")].pop();
  if (beside) beside.after(problem);
  else if (actions) actions.before(problem);
  else form.append(problem);
  wrong?.closest("details")?.setAttribute("open", "");
  wrong?.focus();
  problem.scrollIntoView({ block: "nearest" });
}

async function carryOn(form, reply) {
  const then = form.dataset.then ?? "refresh";
  const fromReply = (path) => path.split(".").reduce((outer, key) => outer?.[key], reply) ?? "";
  if (then === "reload") return location.reload();
  if (then.startsWith("/")) return location.assign(then.replace(/\{(.+?)\}/g, (_, path) => fromReply(path)));
  if (form.closest("dialog")) {
    form.closest("dialog").close();
    form.reset();
  }
  if (form.dataset.done) toast(form.dataset.done);
  if (then.startsWith("#")) {
    const dialog = document.querySelector(then);
    for (const each of dialog.querySelectorAll("[data-fill]")) each.textContent = fromReply(each.dataset.fill);
    dialog.showModal();
  }
  if (then === "stay") return;
  const refreshed = refresh().catch(() => {}); // the change is saved; the banner tells of a lost server
  if (!form.closest("dialog")) await refreshed; // a dialog can be opened again meanwhile, and must then save
}

addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.dataset.api) return;
  event.preventDefault();
  if (form.ariaBusy || (form.dataset.confirm && !confirm(form.dataset.confirm))) return;
  clearProblem(form);
  form.ariaBusy = "true";
  try {
    const detail = { body: "changes" in form.dataset ? changesIn(form) : bodyOf(form) };
    if (!form.dispatchEvent(new CustomEvent("sending", { detail, cancelable: true, bubbles: true }))) return;
    const [method, url] = form.dataset.api.split(" ");
    const reply = await call(method, url, method === "DELETE" ? undefined : detail.body);
    form.dispatchEvent(new CustomEvent("sent", { detail: reply, bubbles: true }));
    await carryOn(form, reply);
  } catch (error) {
    showProblem(form, error);
  } finally {
    form.ariaBusy = null;
  }
});

/** Focus that is inside goes to the menu's button, where a dialog that opens next will return it. */
function closeMenus(except) {
  for (const menu of document.querySelectorAll(".menu[open]")) {
    if (menu === except) continue;
    if (menu.contains(document.activeElement)) menu.querySelector("summary").focus();
    menu.open = false;
  }
}

addEventListener("keyup", ({ key, target }) => {
  if (key === "Escape") closeMenus();
  if (key === "Tab") closeMenus(target.closest(".menu"));
});

addEventListener("click", async ({ target }) => {
  closeMenus(target.closest("[data-open]") ? null : target.closest(".menu"));
  if (target.closest("[data-close]")) target.closest("dialog").close();
  if (target.closest("[data-print]")) print();
  const opener = target.closest("[data-open]");
  if (opener) {
    const dialog = document.getElementById(opener.dataset.open);
    const form = dialog.querySelector("form");
    if (opener.dataset.api && opener.dataset.api !== form.dataset.api) {
      form.dataset.api = opener.dataset.api;
      form.reset(); // what was typed for one thing must not be sent for another
    }
    if (form) clearProblem(form);
    if (opener.dataset.about) dialog.querySelector(".about").textContent = opener.dataset.about;
    dialog.showModal();
  }
  const copier = target.closest("[data-copy]");
  if (copier) {
    const source = document.getElementById(copier.dataset.copy);
    getSelection().selectAllChildren(source);
    // The clipboard API exists only over HTTPS.
    await (navigator.clipboard?.writeText(source.textContent).catch(() => {}) ?? document.execCommand("copy"));
    copier.dataset.label ??= copier.textContent;
    copier.textContent = say("copied", "Copied");
    setTimeout(() => (copier.textContent = copier.dataset.label), 2000);
  }
});
