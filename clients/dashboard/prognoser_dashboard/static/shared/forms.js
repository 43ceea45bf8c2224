// Fields, and dialogs that ask before they change something.

import { h, patch } from "./dom.js";

export const NAME_RULE = "Up to 64 letters, digits, dots, dashes and underscores, starting with a letter or digit.";
export const NAME_PATTERN = "[A-Za-z0-9][A-Za-z0-9._\\-]{0,63}";

export function field(label, control, hint) {
  const labelled = h("label.field", label, control);
  return hint ? h("div.hinted", labelled, h("p.note", hint)) : labelled;
}

export const numberInput = (attributes) => h("input", { type: "number", step: "any", min: 0, ...attributes });

/** A number that was typed, times `scale`, or null for an empty field. */
export const numberIn = (input, scale = 1) =>
  input.value === "" ? null : Number((input.valueAsNumber * scale).toPrecision(12));

/** `choices` has a text for each value. */
export function select(choices, attributes = {}) {
  const options = Object.entries(choices).map(([value, text]) => h("option", { value }, text));
  return h("select", attributes, options);
}

/** The service's reasons for a refusal, each said once. */
export function refusal({ message, details = [] }) {
  const causes = details.filter((each) => !message.includes(each.message));
  return [message, ...causes.map((each) => `${each.field}: ${each.message}`)].map((text) => h("p.error", text));
}

/** A form that awaits `submit`, and shows why if that throws. What was typed stays. */
export function form(fields, submit, action, ...otherButtons) {
  const problem = h("div.problem", { role: "alert" });
  const button = h("button.primary", action);
  async function onsubmit(event) {
    event.preventDefault();
    button.disabled = true;
    patch(problem);
    try {
      await submit();
    } catch (error) {
      patch(problem, refusal(error));
    }
    button.disabled = false;
  }
  return h("form.stack", { onsubmit }, fields, problem, h("div.actions", button, otherButtons));
}

/** Shows such a form in a dialog, which closes once `submit` has succeeded. */
export function ask(title, fields, submit, action = "Save") {
  const dialog = h("dialog.asking", { "aria-label": title, onclose: () => dialog.remove() });
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const finish = async () => {
    await submit();
    dialog.close();
  };
  dialog.append(form([h("h2", title), fields], finish, action, cancel));
  document.body.append(dialog);
  dialog.showModal();
}

/** For a button that acts at once: a failure must not pass unseen. */
export async function attempt(title, action) {
  try {
    await action();
  } catch (error) {
    ask(title, refusal(error), action, "Try again");
  }
}
