// Replaces parts of the page with the server's newer ones, and only those that changed.

import { request } from "./api.js";
import { age, setServerTime, steady } from "./time.js";
import { checkViewer, viewerOf } from "./viewer.js";

const asServed = new WeakMap();
const askedAt = new Map();
const placeOf = (summary) => summary.parentElement.id || summary.textContent;
const purposeOf = (control) => [control.href, control.dataset.open, control.dataset.api, control.form?.dataset.api].join();
const alike = (within, control) => [...within.querySelectorAll(control.tagName)].filter((each) => purposeOf(each) === purposeOf(control));

export function replace(current, newer) {
  const html = newer.outerHTML;
  if ((asServed.get(current) ?? current.outerHTML) === html) return asServed.set(current, html);
  const unfolded = [...current.querySelectorAll("details[open] > summary")].map(placeOf);
  for (const each of newer.querySelectorAll("summary")) each.parentElement.open ||= unfolded.includes(placeOf(each));
  const focused = current.contains(document.activeElement) && document.activeElement;
  const place = focused && alike(current, focused).indexOf(focused);
  current.replaceWith(newer);
  asServed.set(newer, html);
  age(newer);
  if (!focused) return;
  // Never another control: Enter would then acknowledge an alert that has only just come.
  const successor = alike(newer, focused)[place];
  if (!successor && newer.matches("[data-region]")) newer.setAttribute("tabindex", -1);
  (successor ?? newer).focus({ preventScroll: true });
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
    // A slow reply must not cover a later one, which may hold a new alert.
    if (!current || since < askedAt.get(newer.id)) continue;
    askedAt.set(newer.id, since);
    replace(current, newer);
  }
}
