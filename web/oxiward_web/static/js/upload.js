// A file is previewed, its questions are answered, and only what was last previewed can be saved.

import { call } from "./api.js";
import { element } from "./elements.js";
import { clearProblem, showProblem } from "./forms.js";

export const form = document.getElementById("upload");
const [questions, state, understood, save] = ["questions", "upload-state", "understood", "save"].map((id) => document.getElementById(id));
export const DATE_ORDERS = { dmy: "Day first", mdy: "Month first", ymd: "Year first" };
const PROMPTS = { date: " When does it start?", spo2_column: " Which column is SpO₂?", pulse_column: " Which column is the pulse?" };
const CHOICES = { ...DATE_ORDERS, "mm:ss": "Minutes and seconds", "hh:mm": "Hours and minutes", none: "None of these" };

/** A message names an option as a program gives it. Here it has a label. */
const withLabels = (message) =>
  message.replace(/\b(?:date_order|time_format|\w+_column)\b/g, (name) => {
    const label = form.elements[name]?.closest("label").firstElementChild.textContent;
    return label ? `“${label}” under “How to read it”` : name;
  });

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
export const notes = (texts) => (texts.length ? element("ul", {}, ...texts.map((text) => element("li", {}, withLabels(text)))) : "");

function control({ option, message, choices }) {
  const labelOf = (choice) => (Object.hasOwn(CHOICES, choice) ? CHOICES[choice] : choice);
  const input = choices.length
    ? element("select", {}, new Option("Choose…", ""), ...choices.map((choice) => new Option(labelOf(choice), choice)))
    : element("input", { type: /\dT\d/.test(message) ? "datetime-local" : "date", step: 1 });
  input.dataset.option = option;
  // The message's last sentence tells a program which option to give. Here the control does.
  const prompt = PROMPTS[option] ?? " Which is it?";
  const question = message.replace(/(?<=\.) Give [^]*$/, prompt);
  return element("label", { className: "field" }, element("span", {}, question), input);
}

/** `describe(understood)` gives {shown, button}; with no button there is nothing to save. `saved(reply)` gives {said, shown}. */
export function upload({ describe, saved }) {
  let previewed;
  let latest = 0;

  function show(said, shown = [], button = "") {
    state.textContent = said;
    understood.replaceChildren(...shown);
    Object.assign(save, { hidden: !button, textContent: button });
  }

  function fail(error) {
    show("");
    showProblem(form, new Error(withLabels(error.message)));
  }

  async function preview() {
    const mine = ++latest;
    const files = [...form.elements.file.files];
    const limit = Number(form.dataset.maxBytes);
    clearProblem(form);
    if (!files.length) return show("");
    const size = files.reduce((sum, file) => sum + file.size, 0);
    if (size > limit) return fail(new Error(`That is larger than the limit of ${limit / 2 ** 20} MiB.`));
    show(files.length > 1 ? "Reading the files…" : "Reading the file…");
    const fields = new FormData(form);
    try {
      const reply = await call("POST", `${form.dataset.url}/preview`, fields);
      if (mine !== latest) return;
      for (const question of reply.questions) {
        const asked = questions.querySelector(`[data-option=${question.option}]`)?.closest("label");
        if (!asked) questions.append(control(question));
        else if (fields.get(question.option)) asked.replaceWith(control(question));
      }
      if (!reply.understood) return show("The file can be read in more than one way. Please choose above.");
      const { said, shown, button } = describe(reply.understood);
      previewed = fields;
      show(said, shown, button);
    } catch (error) {
      if (mine === latest) fail(error);
    }
  }

  form.addEventListener("change", ({ target }) => {
    if (target.name === "file") {
      // What was said of one file must not be applied to the next.
      for (const option of form.querySelectorAll("details [name]")) option.value = "";
      questions.replaceChildren();
    }
    if (target.dataset.option) form.elements[target.dataset.option].value = target.value;
    else questions.querySelector(`[data-option=${target.name}]`)?.closest("label").remove();
    preview();
  });

  // A browser reports no change when a mended file is chosen again under the same name.
  form.elements.file.addEventListener("click", ({ target }) => {
    target.value = "";
    preview();
  });

  // Enter in a field applies that field. Only the button saves.
  form.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || !event.target.matches("input:not([type=file])")) return;
    event.preventDefault();
    event.target.blur();
  });

  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (save.hidden) return;
    show("Saving. A long file can take a minute…");
    const controls = [...form.elements];
    for (const each of controls) each.disabled = true;
    try {
      const { said, shown } = await saved(await call("POST", form.dataset.url, previewed));
      form.reset();
      questions.replaceChildren();
      show(said, shown);
    } catch (error) {
      fail(error);
    } finally {
      for (const each of controls) each.disabled = false;
    }
  });
}
