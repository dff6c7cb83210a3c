// The form that appends one record.

import {call, Failure, topicPath} from "./api.js";
import {h} from "./dom.js";
import {field, onSubmit, verbatim} from "./forms.js";

/**
 * Returns a box's text if it is JSON. The text itself is sent, since a parsed value
 * would have lost digits.
 * @param {HTMLInputElement | HTMLTextAreaElement} box
 */
function jsonIn(box) {
  try {
    JSON.parse(box.value);
  } catch (caught) {
    box.focus();
    const advice = box.name === "data" && /^\s*[^\s"[{]/.test(box.value) ? ". Plain text needs quotes, as in \"hello\"" : "";
    throw new Failure(400, "invalid_request", `the ${box.name} is not JSON: ${caught instanceof Error ? caught.message : caught}${advice}`);
  }
  return box.value;
}

/** randomUUID exists only on pages that came by TLS or from localhost. */
const randomKey = () => "console-" + Array.from(crypto.getRandomValues(new Uint8Array(16)), byte => byte.toString(16).padStart(2, "0")).join("");

/**
 * @param {string} topic
 * @param {() => void} sent
 */
export function sendForm(topic, sent) {
  const data = h("textarea", {...verbatim, name: "data", rows: 4, required: true, placeholder: "{\"sku\": \"A-7\"}"});
  const tag = h("input", {...verbatim, name: "tag", placeholder: "optional"});
  const meta = h("input", {...verbatim, name: "meta", placeholder: "optional object"});
  const outcome = h("p", {class: "outcome", role: "status"});
  const form = h("form", {class: "card send"},
    h("h2", {}, "Send a record"), field("data (JSON)", data), h("div", {class: "fields"}, field("tag", tag), field("meta", meta)), outcome,
    h("div", {class: "actions"}, h("button", {class: "primary"}, "Send"), h("span", {class: "muted keys"}, h("kbd", {}, "Ctrl"), " ", h("kbd", {}, "Enter"))));
  form.addEventListener("keydown", event => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) {
      event.preventDefault();
      form.requestSubmit();
    }
  });

  // A record that is sent again after a failure keeps its key, so it is appended once.
  const attempt = {record: "", key: ""};
  onSubmit(form, outcome, async () => {
    const fields = [`"data":${jsonIn(data)}`, tag.value && `"tag":${JSON.stringify(tag.value)}`, meta.value.trim() && `"meta":${jsonIn(meta)}`];
    const record = `{${fields.filter(Boolean).join(",")}}`;
    if (record !== attempt.record) {
      Object.assign(attempt, {record, key: randomKey()});
    }
    const reply = await call("POST", topicPath(topic), {body: `{"create":false,"idempotency_key":"${attempt.key}","records":[${record}]}`});
    Object.assign(attempt, {record: ""});
    sent();
    return `${reply.deduped ? "Already appended" : "Appended"} as seq ${reply.first_seq} on ${reply.answeredBy}.`;
  });
  return form;
}
