// Once a link has ended, the server cannot tell whose ward to name. The phone remembers the two numbers.

import "./home-store.js";
import { filled } from "./words.js";

export function fillNumbers(within) {
  for (const element of within.querySelectorAll("[data-number]")) {
    const number = localStorage.getItem(element.dataset.number) ?? "";
    element.hidden = !number;
    element.textContent = filled(element.dataset.words, { number });
    const digits = (number.startsWith("+") ? number.replace("(0)", "") : number).replace(/[\s().-]/g, "");
    if (/^\+?\d{2,15}$/.test(digits)) element.href = `tel:${digits}`;
  }
}

/** It stays, through reloads, until someone says that they have read it. */
export function showLost({ lost = "" }) {
  const holder = document.getElementById("lost");
  if (holder.dataset.shown === lost) return;
  holder.dataset.shown = lost;
  holder.replaceChildren();
  if (!lost) return;
  holder.append(document.getElementById(`lost-${lost}`).content.cloneNode(true));
  fillNumbers(holder);
  holder.querySelector("button").addEventListener("click", () => homeStore.change((state) => delete state.lost).then(showLost));
}
