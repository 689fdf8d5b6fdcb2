// Takes the file that `oxiward calibrate` writes, and shows what its curve gives before it is saved.

import { clearProblem, showProblem } from "./forms.js";

const MAX_BYTES = 64_000;
const NOT_A_CURVE = "This is not a calibration. It is JSON with a kind, and coefficients or points.";
const form = document.getElementById("calibrate");
const preview = document.getElementById("curve-preview");

function curve() {
  try {
    const { kind, coefficients, points } = JSON.parse(form.elements.calibration.value);
    return kind && Array.isArray(coefficients ?? points) ? { kind, coefficients, points } : null;
  } catch {
    return null;
  }
}

function describe() {
  const { coefficients, points } = curve() ?? {};
  const at = (r) => coefficients.reduce((sum, each, power) => sum + each * r ** power, 0).toFixed(1);
  const pairs = coefficients ? [0.5, 1, 1.5].map((r) => [r, at(r)]) : points?.length ? [points[0], points.at(-1)] : [];
  preview.textContent = pairs.map((pair) => `R ${pair?.[0]} gives ${pair?.[1]}%.`).join(" ");
}

form?.addEventListener("input", async ({ target }) => {
  clearProblem(form);
  const file = target.files?.[0];
  if (file) form.elements.calibration.value = file.size > MAX_BYTES ? "" : await file.text();
  if (file && !curve()) showProblem(form, new Error(NOT_A_CURVE));
  describe();
});
form?.addEventListener("sending", (event) => {
  event.detail.body = { calibration: curve() };
  if (curve()) return;
  event.preventDefault();
  showProblem(form, new Error(NOT_A_CURVE));
});
