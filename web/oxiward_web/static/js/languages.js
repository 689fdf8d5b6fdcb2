// Downloads a language's file for a translator, and uploads it again.

import { call, request } from "./api.js";
import { clearProblem, showProblem } from "./forms.js";

const form = document.getElementById("add-language");
const address = () => `/api/v1/languages/${encodeURIComponent(form.elements.code.value.trim())}/file`;

async function attempt(action) {
  clearProblem(form);
  await action().catch((error) => showProblem(form, error));
}

document.getElementById("download").addEventListener("click", () => {
  // Asked for first, so that a wrong code is explained here and not on an error page.
  if (form.elements.code.reportValidity()) attempt(() => request(address()).then(() => location.assign(address())));
});

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const body = new FormData();
  body.set("file", form.elements.file.files[0]);
  attempt(async () => location.assign(`/admin/languages/${(await call("PUT", address(), body)).code}`));
});
