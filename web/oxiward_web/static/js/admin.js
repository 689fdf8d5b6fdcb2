// The little that admin forms need beyond forms.js.

import { call } from "./api.js";
import { refresh } from "./regions.js";

const TEST_WAIT_S = 45;

addEventListener("sending", ({ target: form, detail: { body } }) => {
  // On the form itself: a refresh may take it out of the page before the reply comes.
  if (form.matches("[data-test]")) form.addEventListener("sent", followTest, { once: true });
  const everyWard = form.querySelector("[data-every-ward]");
  if (everyWard) body.ward_ids = everyWard.checked || body.role === "admin" ? null : (body.ward_ids ?? []);
});

addEventListener("sent", ({ target: form, detail: reply }) => {
  if (form.matches("[data-clear]")) form.reset();
  if (form.closest("#new-endpoint")) form.dataset.then = reply.secret ? "#signing" : "refresh"; // only a webhook has one
});

async function followTest({ detail: delivery }) {
  const result = document.getElementById("test-result");
  result.textContent = "Sending a test…";
  try {
    for (let waited = 0; delivery.state === "pending" && waited < TEST_WAIT_S; waited += 0.5) {
      await new Promise((resolve) => setTimeout(resolve, 500));
      delivery = await call("GET", `/api/v1/deliveries/${delivery.id}`);
    }
    const outcomes = {
      delivered: "The test was delivered. Check that it reached a person.",
      pending: "The test has not been sent yet. See whether the notifier is running, under Health.",
    };
    result.textContent = outcomes[delivery.state] ?? `The test failed: ${delivery.attempts.at(-1)?.error ?? delivery.state}`;
    await refresh();
  } catch (error) {
    result.textContent = error.message;
  }
}
