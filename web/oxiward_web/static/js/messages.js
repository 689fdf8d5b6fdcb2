// A thread of messages, for staff and at home.

import { call } from "./api.js";

const form = document.getElementById("write");

// A reply marks as read what was on the page when it was begun, and not what came while it was typed.
let begun = false;
form?.addEventListener("input", () => {
  if (!begun && form.elements.read) form.elements.read.value = document.querySelector("#unread [name=ids]")?.value ?? "";
  begun = form.elements.text.value !== "";
});
form?.addEventListener("sent", () => ([form.elements.text.value, begun] = ["", false]));

// At home, the ward's reply counts as opened once it has been on the screen.
let told = "";
async function tellOpened() {
  const latest = document.querySelector("[data-opened]");
  const ids = latest?.dataset.ids;
  if (!ids || ids === told || document.hidden) return;
  told = ids;
  await call("POST", latest.dataset.opened, { ids: ids.split(" ") }).catch(() => (told = ""));
}
addEventListener("tick", tellOpened);
