// The steps of setting up a second factor: the password, the QR code, and the recovery codes.

const part = (id) => document.getElementById(id);

part("begin").addEventListener("submit", ({ target: form, submitter }) => {
  if (submitter) form.dataset.api = `POST ${submitter.value}`;
});

addEventListener("sent", ({ target: form, detail: reply }) => {
  if (form.closest("#leave")) return;
  form.reset();
  form.hidden = true;
  if (reply.secret) {
    part("qr").src = reply.image;
    part("uri").href = reply.uri;
    part("key").textContent = reply.secret.replace(/.{4}(?=.)/g, "$& ");
    part("confirm").hidden = false;
    part("confirm").elements.code.focus({ preventScroll: true });
  } else if (reply.recovery_codes) {
    part("codes").textContent = reply.recovery_codes.join("\n");
    part("leave").hidden = true;
    part("recovery").hidden = false;
    part("recovery").focus();
  } else {
    location.assign("/account");
  }
});
