// A one-time link's secret is after the #, where no log or Referer sees it.

import { call, request } from "./api.js";

const form = document.querySelector("form");
const state = document.getElementById("link-state");
const secret = location.hash.slice(1);
addEventListener("hashchange", () => location.reload());

// A new installation takes its first admin's time zone. If that fails it stays UTC, as the first page says.
form.addEventListener("sent", async ({ detail: me }) => {
  if (form.dataset.then !== "stay") return;
  await request("/api/v1/preferences", {
    method: "PATCH",
    headers: { "Content-Type": "application/json", "X-CSRF-Token": me.csrf_token },
    body: JSON.stringify({ timezone: Intl.DateTimeFormat().resolvedOptions().timeZone }),
    signal: AbortSignal.timeout(8000),
  }).catch(() => {});
  location.assign("/");
});

try {
  if (!secret) throw new Error("This link is incomplete. Copy all of it, with the part after the #.");
  const link = await call("POST", "/api/v1/staff-links/describe", { secret });
  state.textContent = link.username ? `For ${link.name}. Your username is ${link.username}.` : "";
  form.elements.secret.value = secret;
  if (link.needs_code) document.getElementById("code").hidden = false;
  form.hidden = false;
  form.querySelector("input:not([type=hidden])").focus();
} catch (error) {
  state.textContent = error.message;
}
