// Sends a link that is on show, or a test, by e-mail or SMS, and says what came of it.

import { call } from "./api.js";

const WAIT_S = 40;

addEventListener("sending", ({ target: form, detail: { body } }) => {
  if (form.dataset.letter) body.url = document.getElementById(form.dataset.letter).textContent;
});

addEventListener("sent", ({ target: form, detail: letter }) => {
  if ("letter" in form.dataset) follow(form, letter);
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

async function follow(form, letter) {
  const { id } = letter;
  const to = form.elements.to.value;
  const say = (words) => form.dataset.following === id && (form.querySelector("output").textContent = words);
  form.dataset.following = id;
  say(`Sending to ${to}…`);
  try {
    for (let waited = 0; letter.state === "pending" && waited < WAIT_S; waited += 0.5) {
      await new Promise((resolve) => setTimeout(resolve, 500));
      letter = await call("GET", `/api/v1/letters/${id}`);
      if (letter.error) say(`Not sent${letter.state === "pending" ? " yet, and being tried again" : ""}: ${letter.error}`);
    }
    if (letter.state === "delivered") say(`Sent to ${to}. Check that it arrived.`);
    else if (!letter.error) say("Not sent yet. It waits for the notifier.");
  } catch (error) {
    say(error.message);
  }
}
