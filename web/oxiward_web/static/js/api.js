// Calls to the server. A failure is an Error whose message is fit to show.

import { say } from "./words.js";

const ENDINGS = { 401: "signed-out", 403: "changed", 404: "gone" };

const csrfToken = document.querySelector("meta[name=csrf-token]")?.content;

const explained = (reason) => say("refused", "{reason}", { reason });

export async function request(url, options = {}) {
  let response;
  try {
    response = await fetch(url, options);
  } catch {
    throw Object.assign(new Error(say("unanswered", "The server did not answer. Check your connection and try again.")), { unanswered: true });
  }
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  const message = explained(problem.detail ?? `The server answered with error ${response.status}. Try again.`);
  const fields = (problem.errors ?? []).map((each) => ({ ...each, detail: explained(each.detail) }));
  const { status } = response;
  // A proxy can answer 404 for a server that is only restarting.
  const ended = status === 404 && !problem.detail ? undefined : ENDINGS[status];
  throw Object.assign(new Error(message), { status, ended, unanswered: status >= 500, fields });
}

/** `body` is sent as JSON, unless it is a FormData, which may take as long as it needs. */
export async function call(method, url, body) {
  const isUpload = body instanceof FormData;
  const headers = csrfToken ? { "X-CSRF-Token": csrfToken } : {};
  if (body !== undefined && !isUpload) headers["Content-Type"] = "application/json";
  const response = await request(url, {
    method,
    headers,
    body: isUpload ? body : JSON.stringify(body),
    signal: isUpload ? undefined : AbortSignal.timeout(30_000),
  });
  return response.status === 204 ? {} : response.json();
}
