// Replaces parts of the page with the server's newer ones, and only those that changed.

import { request } from "./api.js";
import { age, setServerTime, steady } from "./time.js";
import { checkViewer, viewerOf } from "./viewer.js";

const asServed = new WeakMap();
const placeOf = (summary) => summary.parentElement.id || summary.textContent;

export function replace(current, newer) {
  const html = newer.outerHTML;
  if ((asServed.get(current) ?? current.outerHTML) === html) return asServed.set(current, html);
  const unfolded = [...current.querySelectorAll("details[open] > summary")].map(placeOf);
  for (const each of newer.querySelectorAll("summary")) each.parentElement.open ||= unfolded.includes(placeOf(each));
  const focusable = "a, button, summary, [tabindex]";
  const focused = [...current.querySelectorAll(focusable)].indexOf(document.activeElement);
  current.replaceWith(newer);
  asServed.set(newer, html);
  age(newer);
  if (focused >= 0) newer.querySelectorAll(focusable)[focused]?.focus({ preventScroll: true });
}

/** Takes every element that has data-region and an id from the page at `url`. */
export async function refresh(url = location.href) {
  const since = steady();
  const response = await request(url, { signal: AbortSignal.timeout(8000) });
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  checkViewer(viewerOf(page));
  setServerTime(Number(page.querySelector("meta[name=server-time]").content), since);
  for (const newer of page.querySelectorAll("[data-region]")) {
    const current = document.getElementById(newer.id);
    if (current) replace(current, newer);
  }
}
