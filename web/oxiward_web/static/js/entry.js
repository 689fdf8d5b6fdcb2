// A one-time link's secret is after the #, where no log or Referer sees it.

import { call } from "./api.js";

const form = document.querySelector("form");
const state = document.getElementById("link-state");
const secret = location.hash.slice(1);
addEventListener("hashchange", () => location.reload());

try {
  if (!secret) throw new Error("This link is incomplete. Copy all of it, with the part after the #.");
  const link = await call("POST", "/api/v1/staff-links/describe", { secret });
  state.textContent = link.username ? `For ${link.name}. Your username is ${link.username}.` : "";
  form.elements.secret.value = secret;
  form.hidden = false;
  form.querySelector("input:not([type=hidden])").focus();
} catch (error) {
  state.textContent = error.message;
}
