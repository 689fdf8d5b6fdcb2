// Sends a link that is on show, or a test, by e-mail or SMS, and says what came of it.

import { call } from "./api.js";
import { clearProblem, showProblem } from "./forms.js";

const WAIT_S = 40;

// Not by forms.js, which closes a form's dialog: this one must stay, with the link and the outcome.
addEventListener("submit", async (event) => {
  const form = event.target;
  if (!("letter" in form.dataset)) return;
  event.preventDefault();
  if (form.ariaBusy) return;
  clearProblem(form);
  form.ariaBusy = "true";
  const to = form.elements.to.value;
  const url = document.getElementById(form.dataset.letter)?.textContent;
  try {
    follow(form, to, await call("POST", url ? "/api/v1/gateways/messages" : "/api/v1/gateways/test", { to, url }));
  } catch (error) {
    showProblem(form, error);
  } finally {
    form.ariaBusy = null;
  }
});

// What was said of one link must not be taken for the next one's.
addEventListener(
  "close",
  ({ target }) => {
    const form = target.querySelector?.("[data-letter]");
    if (!form) return;
    form.reset();
    delete form.dataset.following;
    form.querySelector("output").textContent = "";
  },
  true,
);

async function follow(form, to, letter) {
  const { id } = letter;
  const say = (words) => form.dataset.following === id && (form.querySelector("output").textContent = words);
  form.dataset.following = id;
  say(`Sending to ${to}…`);
  try {
    for (let waited = 0; letter.state === "pending" && waited < WAIT_S; waited += 0.5) {
      await new Promise((resolve) => setTimeout(resolve, 500));
      letter = await call("GET", `/api/v1/gateways/messages/${id}`);
      if (letter.error) say(`Not sent${letter.state === "pending" ? " yet, and being tried again" : ""}: ${letter.error}`);
    }
    if (letter.state === "delivered") say(`Sent to ${to}. Check that it arrived.`);
    else if (!letter.error) say("Not sent yet. It waits for the notifier.");
  } catch (error) {
    say(error.message);
  }
}
