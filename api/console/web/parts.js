// The pieces that pages are made of.

import {h} from "./dom.js";
import * as format from "./format.js";

/** @typedef {import("./dom.js").Child} Child */
/** @typedef {"good" | "warn" | "bad" | "accent" | "plain"} Tone */

/** @param {string} name */
export const topicHref = name => "#/topics/" + encodeURIComponent(name);

/** @param {string} name */
export const topicLink = name => h("a", {class: "name", href: topicHref(name)}, name);

/**
 * @param {string} text
 * @param {Tone} [tone]
 */
export const badge = (text, tone = "plain") => h("span", {class: "badge " + tone}, text);

/**
 * A badge for a condition.
 * @param {string} text
 * @param {Tone} tone
 */
export const status = (text, tone) => h("span", {class: "badge dotted " + tone}, text);

/**
 * @param {string} text
 * @param {() => unknown} onclick
 * @param {import("./dom.js").Attributes} [attributes]
 */
export const button = (text, onclick, attributes = {}) => h("button", {type: "button", onclick, ...attributes}, text);

/**
 * @param {string} title
 * @param {Child[]} content
 */
export const card = (title, ...content) => h("section", {"class": "card", "data-key": title}, h("h2", {}, title), ...content);

/**
 * @param {string} label
 * @param {string} value
 * @param {Child} [note]
 * @param {Tone} [tone]
 */
export function tile(label, value, note, tone = "plain") {
  return h("div", {"class": "tile " + tone, "data-key": label}, h("dt", {}, label), h("dd", {}, value), h("dd", {class: "note"}, note));
}

/**
 * @param {Tone} tone
 * @param {string} title
 * @param {Child[]} content
 */
export function notice(tone, title, ...content) {
  return h("p", {"class": "notice " + tone, "role": "status", "data-key": title}, h("strong", {}, title), " ", ...content);
}

/**
 * Stands where there is nothing to show.
 * @param {string} title
 * @param {Child} advice
 * @param {Child[]} more
 */
export function empty(title, advice, ...more) {
  return h("div", {"class": "empty", "data-key": "empty"}, h("h3", {}, title), h("p", {}, advice), ...more);
}

export const loading = () => h("p", {"class": "loading", "data-key": "loading"}, "Loading…");

/**
 * A command to copy that calls this node.
 * @param {string} method
 * @param {string} path below /v0/
 * @param {string} body
 * @param {boolean} keyed
 */
export function curl(method, path, body, keyed) {
  const lines = [`curl -X ${method} ${new URL("v0/" + path, document.baseURI)}`, "-H 'content-type: application/json'"];
  if (keyed) {
    lines.push("-H \"authorization: Bearer $TOPICS_TOKEN\"");
  }
  return h("pre", {class: "command"}, [...lines, `-d '${body}'`].join(" \\\n  "));
}

/**
 * @template Row
 * @typedef {{title: string, cell: (row: Row) => Child, class?: string}} Column
 */

/**
 * A table whose rows become cards on a narrow screen.
 * @template Row
 * @param {Column<Row>[]} columns
 * @param {Row[]} rows
 * @param {(row: Row) => string} keyOf
 */
export function table(columns, rows, keyOf) {
  return h("table", {class: "rows"},
    h("thead", {}, h("tr", {}, columns.map(column => h("th", {scope: "col", class: column.class}, column.title)))),
    h("tbody", {}, rows.map(row => h("tr", {"data-key": keyOf(row)},
      columns.map(column => h("td", {"class": column.class, "data-label": column.title}, column.cell(row)))))));
}

/** @param {[string, Child][]} pairs */
export const facts = pairs => h("dl", {class: "facts"}, pairs.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))));

/**
 * Says why a feed has no value, or an old one, and what to do about it.
 * @param {import("./feed.js").Feed<any>} feed
 * @param {import("./types.js").Cluster} [cluster] as last seen
 */
export function trouble({failure, at}, cluster) {
  if (!failure) {
    return null;
  }
  const cause = format.sentence(failure.message);
  const age = at ? ` This is what it said at ${format.moment(at)}.` : "";
  const others = (cluster ? cluster.nodes : []).filter(node => cluster && node.name !== cluster.node && ["alive", "suspect"].includes(node.status));
  const elsewhere = others.length > 0 && [" Try ", ...others.flatMap((node, i) => [i > 0 && " or ", nodeLink(node)]), "."];
  const progress = failure.detail.replay_progress;
  switch (failure.code) {
    case "unreachable":
      return notice("bad", "The node does not answer.", cause, age, " Retrying.", elsewhere);
    case "shutting_down":
      return notice("warn", "The node is shutting down.", age, elsewhere);
    case "not_ready":
      return notice("warn", "The node is starting.", cause,
        typeof progress === "number" && progress < 1 && ` ${Math.floor(progress * 100)}% is done.`, elsewhere);
    case "forbidden":
      return notice("warn", "This key may not see that.", cause, " ", h("a", {href: "#/key"}, "Use another key"), ".");
    default:
      return notice("bad", `The node answered ${failure.status} ${failure.code}.`, cause, age);
  }
}

/**
 * A member's name, as a link to this page on that member's console.
 * @param {import("./types.js").Member} node
 */
export function nodeLink({name, url}) {
  return /^https?:\/\//.test(url) ? h("a", {class: "name", href: `${url}/${location.hash}`}, name) : h("span", {class: "name"}, name);
}
