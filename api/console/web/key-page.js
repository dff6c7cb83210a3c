// Asks for an API key.

import {call, Failure, failureOf, key} from "./api.js";
import {h} from "./dom.js";
import {field, onSubmit} from "./forms.js";

/**
 * Keeps a key only if the node lets it read.
 * @param {string} secret
 */
async function adopt(secret) {
  const before = key.get();
  key.set(secret);
  try {
    await call("GET", "cluster");
  } catch (caught) {
    const {status, code, message} = failureOf(caught);
    if (code === "not_ready" || code === "shutting_down") {
      return; // the key was checked first
    }
    key.set(before);
    const reasons = new Map([[0, `the node did not answer: ${message}`], [403, "that key lacks the read scope, which the console needs"]]);
    throw new Failure(status || 503, code, reasons.get(status) || message);
  }
}

/**
 * @param {HTMLElement} root
 * @param {boolean} needed the node has refused a call
 * @param {() => void} accepted
 */
export function keyPage(root, needed, accepted) {
  const input = h("input", {type: "password", name: "key", required: true, autocomplete: "current-password"});
  const outcome = h("p", {class: "outcome", role: "alert"}, needed && key.get() && h("span", {class: "bad"}, "The node no longer accepts the key that you gave."));
  const form = h("form", {class: "card gate"},
    h("h1", {}, needed ? "This node needs a key" : "Use another key"),
    h("p", {class: "muted"}, "Enter a secret from ", h("code", {}, "TOPICS_API_KEYS"), " that has the read scope. It is kept until you close this tab."),
    field("API key", input), outcome, h("button", {class: "primary"}, "Continue"));
  onSubmit(form, outcome, async () => {
    input.select();
    await adopt(input.value.trim());
    accepted();
  });
  root.append(form);
  input.focus();
}
