// Recording a call takes two clicks: one opens the dialog, and the outcome sends it.

import { toast } from "./forms.js";

const form = document.querySelector("#call form");
const { outcome, seen_at: seenAt } = form.elements;

addEventListener("click", ({ target, detail: clicks }) => {
  const opener = target.closest("[data-open=call]");
  if (opener) [outcome.value, seenAt.value] = ["", opener.dataset.seen];
  const chosen = target.closest("#call [data-outcome]");
  if (!chosen || clicks > 1) return; // a double click on the opener must not choose for the nurse
  outcome.value = chosen.dataset.outcome;
  form.requestSubmit();
});

form.addEventListener("sent", ({ detail: contact }) => {
  const said = form.querySelector(`[data-outcome=${contact.outcome}]`).textContent;
  const minutes = Math.max(0, Math.round((Date.parse(contact.call_back_at) - Date.parse(contact.at)) / 60_000));
  const wait = minutes < 120 ? `${minutes} min` : `${Math.round(minutes / 60)} h`;
  toast(`Recorded: ${said}. ${contact.call_back_at ? `Call back in ${wait}.` : "No call-back set."}`);
});
