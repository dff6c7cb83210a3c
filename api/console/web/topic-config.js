// A topic's config, and the dialogs that create, change and delete topics.

import {call, create, topicPath} from "./api.js";
import {h} from "./dom.js";
import * as format from "./format.js";
import {ask, choice, confirmation, field, verbatim} from "./forms.js";
import {badge, facts, topicHref, topicLink} from "./parts.js";

/** @typedef {import("./types.js").Settings} Settings */

/**
 * @typedef {object} Setting
 * @property {string} name
 * @property {string} hint
 * @property {string[] | "flag" | "number" | "text"} takes
 * @property {(value: any) => import("./dom.js").Child} [as] how a value other than 0 or null is shown
 * @property {boolean} [basic] offered for a new topic
 * @property {boolean} [fixed] at creation
 * @property {boolean} [queue] of use only in a queue
 */

/** @type {Setting[]} */
const settings = [
  {name: "type", takes: ["log", "queue"], basic: true, fixed: true, hint: "A queue leases its records to workers. Fixed at creation."},
  {name: "durability", takes: ["disk", "fsync", "memory", "ephemeral"], basic: true, hint: "What a write survives once it is acked."},
  {name: "mirror", takes: ["all", "none"], basic: true, fixed: true, hint: "With none, each node has its own records. Fixed at creation."},
  {name: "ack", takes: ["local", "quorum", "archive"], basic: true, hint: "Where an append must be before it is acked."},
  {name: "ttl_ms", takes: "number", as: format.span, basic: true, hint: "Older records are evicted. 0 is off."},
  {name: "cap_records", takes: "number", as: format.count, basic: true, hint: "The most records on a node. 0 is off."},
  {name: "cap_bytes", takes: "number", as: format.bytes, basic: true, hint: "The most data and meta on a node. 0 is off."},
  {name: "discard", takes: ["old", "reject"], basic: true, hint: "At a cap, evict the oldest or refuse the append."},
  {name: "idempotency_window_ms", takes: "number", as: format.span, hint: "How long an append's key is remembered."},
  {name: "dedupe_node", takes: "flag", hint: "Lets readers leave out records by $node."},
  {name: "priority", takes: "number", as: String, hint: "Orders mirror traffic, from -1000 to 1000. Empty for none."},
  {name: "auto_priority", takes: "flag", hint: "With no priority, favour the topic while it is read."},
  {name: "lease_ms", takes: "number", as: format.span, queue: true, hint: "How long a claim lasts."},
  {name: "claim_jitter_ms", takes: "number", as: format.span, queue: true, hint: "Claims within this window share the jobs evenly."},
  {name: "max_deliveries", takes: "number", as: format.count, queue: true, hint: "Then a job moves to dead_letter. 0 is off."},
  {name: "dead_letter", takes: "text", as: topicLink, queue: true, hint: "A topic for jobs that keep failing. Empty for none."},
  {name: "auto_create", takes: "flag", queue: true, hint: "Create dead_letter if it is missing."},
  {name: "leases_durable", takes: "flag", queue: true, hint: "Keep leases across a restart."},
];

/** The settings that an empty box clears. */
const clearable = ["priority", "dead_letter"];

/** @param {Settings} config */
const settingsOf = config => settings.filter(setting => !setting.queue || config.type === "queue");

/** @param {string} durability */
export const classBadge = durability => badge(durability, durability === "fsync" ? "good" : durability === "disk" ? "plain" : "warn");

/** @param {Settings} config */
export function configFacts(config) {
  return facts(settingsOf(config).map(({name, as}) => {
    const value = config[name];
    if (value === null || value === 0 && !clearable.includes(name)) {
      return [name, h("span", {class: "muted"}, value === null ? "none" : "off")];
    }
    return [name, as ? as(value) : String(value)];
  }));
}

/**
 * Returns the boxes for some settings, and a function that gives those which the user changed.
 * @param {Setting[]} some
 * @param {Settings} config
 */
function editor(some, config) {
  const controls = some.map(({name, takes}) => {
    const value = name in config && config[name] !== null ? String(config[name]) : "";
    if (takes === "number" || takes === "text") {
      const counts = !clearable.includes(name);
      return h("input", {...verbatim, name, value, type: takes, required: counts && value !== "", min: counts && 0, placeholder: counts && "0"});
    }
    return choice(name, takes === "flag" ? ["true", "false"] : takes, value);
  });
  const before = controls.map(control => control.value);
  const changes = () => Object.fromEntries(some.flatMap(({name, takes}, i) => {
    const text = controls[i].value.trim();
    const value = takes === "number" ? Number(text) : takes === "flag" ? text === "true" : text;
    return text === before[i] ? [] : [[name, text === "" ? null : value]];
  }));
  return {boxes: h("div", {class: "fields"}, some.map(({name, hint}, i) => field(name, controls[i], hint))), changes};
}

export function createTopic() {
  const name = h("input", {...verbatim, name: "name", required: true, maxlength: 255});
  const {boxes, changes} = editor(settings.filter(setting => setting.basic), {});
  ask({title: "New topic", verb: "Create"}, [field("Name", name, "Letters, digits and . _ : -"), boxes], async () => {
    await create(topicPath(name.value.trim()), changes());
    location.hash = topicHref(name.value.trim());
  });
}

/**
 * @param {import("./types.js").Topic} topic
 * @param {() => void} changed
 */
export function editTopic({topic, config}, changed) {
  const {boxes, changes} = editor(settingsOf(config).filter(setting => !setting.fixed), config);
  const caution = h("p", {class: "muted"}, "Only what you change is sent. Lowering retention evicts records at once.");
  ask({title: `Config of ${topic}`, verb: "Save"}, [caution, boxes], async () => {
    await call("GET", topicPath(topic) + "?touch=false"); // or the PUT would bring a deleted topic back
    await call("PUT", topicPath(topic), {body: changes()});
    changed();
  });
}

/**
 * @param {string} topic
 * @param {(deleted: number) => void} done
 */
export function deleteRecords(topic, done) {
  const tag = h("input", {...verbatim, name: "tag"});
  ask({title: `Delete records of ${topic}`, verb: "Delete records", danger: true}, [
    h("p", {}, "This deletes records that this node holds now and, if the topic is mirrored, the same records on every node. It cannot be undone."),
    field("Only those with the tag", tag, "A final * matches any rest. Leave it empty to delete all records."),
    confirmation(topic),
  ], async () => {
    const body = tag.value ? {match: tagMatch(tag.value)} : {before_seq: Number.MAX_SAFE_INTEGER};
    done((await call("POST", topicPath(topic) + "/delete", {body})).deleted);
  });
}

/** @param {string} pattern */
export const tagMatch = pattern => ["tag", pattern.endsWith("*") ? "Glob" : "Eq", pattern];

/** @param {string} topic */
export function deleteTopic(topic) {
  ask({title: `Delete ${topic}`, verb: "Delete topic", danger: true}, [
    h("p", {}, "This deletes the topic and its records on every node, and every router that names it. It cannot be undone."),
    confirmation(topic),
  ], async () => {
    await call("DELETE", topicPath(topic));
    location.hash = "#/topics";
  });
}
