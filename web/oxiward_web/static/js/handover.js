// Shows a new home link as a QR code, and forgets it when the dialog closes.

import { call } from "./api.js";

const dialog = document.getElementById("handover");
const image = dialog.querySelector(".qr");
const link = document.getElementById("link");

addEventListener("sent", async ({ target, detail }) => {
  if (!target.matches("[data-hands-over]")) return;
  target.reset();
  dialog.dataset.role = detail.role;
  const until = dialog.querySelector("[data-expiry]");
  if (until) {
    const { lang } = until.closest("[lang]");
    const style = { dateStyle: "long", timeZone: until.dataset.expiry, numberingSystem: "latn" };
    until.textContent = new Date(detail.expires_at).toLocaleDateString(lang === "en" ? "en-GB" : lang, style);
  }
  // Without the picture, the link beside it still serves.
  const drawn = await call("POST", "/qr-code", { url: detail.url }).catch(() => null);
  if (drawn && link.textContent === detail.url) Object.assign(image, { src: drawn.image, hidden: false });
});

dialog.addEventListener("close", () => {
  link.textContent = "";
  image.hidden = true;
  image.removeAttribute("src");
});

const share = dialog.querySelector("[data-share]");
if (share && navigator.share) {
  share.hidden = false;
  share.addEventListener("click", () => navigator.share({ url: link.textContent }).catch(() => {}));
}
