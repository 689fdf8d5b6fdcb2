// Trades the link's secret, which is after the # where no log sees it, for a session.

import { call } from "./api.js";

const state = document.getElementById("link-state");
const button = document.getElementById("open");
const secret = location.hash.slice(1);

async function open() {
  state.textContent = "One moment…";
  try {
    if (!secret) throw new Error("This link is incomplete. Scan the code again, or copy all of the link.");
    await call("POST", "/api/v1/sessions/home", { secret });
    location.replace("/home");
  } catch (error) {
    document.querySelector("h1").textContent = "The link did not open";
    state.textContent = error.message;
    button.hidden = !secret || error.status === 410;
  }
}

addEventListener("hashchange", () => location.reload());
button.addEventListener("click", open);
if (button.hidden) open();
