// The field for a code appears once the server has asked for one, which forms.js shows by marking it.

const code = document.getElementById("code");

new MutationObserver(() => {
  if (!code.hidden) return;
  code.hidden = false;
  const field = code.querySelector("input");
  field.removeAttribute("aria-invalid"); // nothing was wrong yet
  field.form.querySelector(".problem")?.remove();
  field.focus();
}).observe(code, { subtree: true, attributeFilter: ["aria-invalid"] });
