// Keeps the pairing code through a reload: a phone may drop the tab while it is on the oximeter's Wi-Fi.

import { now } from "./time.js";

const form = document.getElementById("get-code");
const key = `pairing code ${form.dataset.patient}`;
const paired = () => document.getElementById("progress").dataset.paired ?? "";

function show() {
  const kept = JSON.parse(sessionStorage.getItem(key));
  // A new pairing means that the code has been used.
  const good = kept && Date.parse(kept.expires_at) > now() && kept.paired === paired();
  if (good) document.getElementById("code").textContent = kept.code.replace(/^.{4}/, "$&-");
  document.getElementById("has-code").hidden = !good;
  form.hidden = Boolean(good);
}

form.addEventListener("sent", ({ detail }) => {
  sessionStorage.setItem(key, JSON.stringify({ ...detail, paired: paired() }));
  show();
  document.getElementById("code").focus();
});
show();

// The news is at the foot of a long page, and the person is coming back from the phone's settings.
let known = paired();
new MutationObserver(() => {
  if (paired() === known) return;
  known = paired();
  show();
  document.getElementById("progress").scrollIntoView({ block: "center" });
}).observe(document.getElementById("progress").parentElement, { childList: true });
