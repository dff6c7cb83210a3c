// Forms, and the dialogs that hold them.

import {failureOf} from "./api.js";
import {h, show} from "./dom.js";
import {sentence} from "./format.js";
import {button} from "./parts.js";

/** @typedef {import("./dom.js").Child} Child */

/** The attributes of a box for names and JSON, which no browser should correct. */
export const verbatim = {autocomplete: "off", autocapitalize: "off", spellcheck: "false"};

/**
 * @param {string} label
 * @param {HTMLElement} control
 * @param {string} [hint]
 */
export function field(label, control, hint) {
  return h("label", {class: "field"}, h("span", {}, label), control, hint && h("small", {}, hint));
}

/**
 * @param {string} name
 * @param {string[]} choices
 * @param {string} [chosen]
 */
export function choice(name, choices, chosen) {
  return h("select", {name}, choices.map(value => h("option", {selected: value === chosen}, value)));
}

/**
 * Makes a form run action when it is submitted, once at a time, and show in outcome
 * the text that action returns or the failure that it throws.
 * @param {HTMLFormElement} form
 * @param {HTMLElement} outcome
 * @param {() => Promise<string | void>} action
 */
export function onSubmit(form, outcome, action) {
  form.addEventListener("submit", async event => {
    event.preventDefault();
    if (form.hasAttribute("aria-busy")) {
      return;
    }
    form.setAttribute("aria-busy", "true");
    show(outcome);
    try {
      const text = await action();
      show(outcome, text ? h("span", {class: "good"}, text) : null);
    } catch (caught) {
      const {status, message} = failureOf(caught);
      show(outcome, h("span", {class: "bad"}, status ? sentence(message) : `The node did not answer (${message}), so this may or may not have taken effect.`));
    } finally {
      form.removeAttribute("aria-busy");
    }
  });
}

/**
 * Opens a modal form, which closes once action has succeeded.
 * @param {{title: string, verb: string, danger?: boolean}} look
 * @param {Child} content
 * @param {() => Promise<unknown>} action
 */
export function ask({title, verb, danger}, content, action) {
  const outcome = h("p", {class: "outcome", role: "alert"});
  const form = h("form", {}, h("h2", {id: "dialog-title"}, title), h("div", {class: "content"}, content), outcome);
  const dialog = h("dialog", {"aria-labelledby": "dialog-title"}, form);
  dialog.addEventListener("close", () => dialog.remove());
  form.append(h("div", {class: "actions"},
    button("Cancel", () => dialog.close()), h("button", {class: danger ? "danger solid" : "primary"}, verb)));
  onSubmit(form, outcome, async () => {
    await action();
    dialog.close();
  });
  document.body.append(dialog);
  dialog.showModal();
}

/**
 * A box that keeps its form from being submitted until it holds a name.
 * @param {string} name
 */
export function confirmation(name) {
  const input = h("input", {...verbatim, name: "confirm", required: true});
  input.oninput = () => input.setCustomValidity(input.value === name ? "" : `Type ${name} to confirm.`);
  return field(`Type ${name} to confirm`, input);
}
