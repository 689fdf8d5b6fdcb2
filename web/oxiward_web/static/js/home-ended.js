// For the pages that a phone sees when it is not signed in, or may not be.

import { fillNumbers, showLost } from "./home-help.js";

const form = document.getElementById("paste");
fillNumbers(document);

// An installed page has no address bar, and on an iPhone a tapped link opens in Safari instead.
form?.addEventListener("submit", (event) => {
  event.preventDefault();
  location.assign(`/home/open#${form.elements.link.value.trim().split("#").pop()}`);
});

if (form) await homeStore.forget();
showLost(await homeStore.read());
