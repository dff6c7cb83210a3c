// Draws records and tombstones as the rows of a tail.

import {h} from "./dom.js";
import * as format from "./format.js";
import {indent, unmask} from "./json.js";
import {badge, facts} from "./parts.js";

/** @typedef {import("./types.js").Item} Item */

/** More than a closed row has room for. */
const previewCharacters = 300;

/** @type {Record<string, string>} */
const causes = {
  cap: "were evicted by the topic's cap",
  ttl: "outlived the topic's TTL",
  source_trim: "left a router's source, or a peer, before they were carried here",
  restart: "were lost when the node stopped",
  mixed: "are gone for more than one reason",
};

/**
 * Returns a tombstone's title and its meaning.
 * @param {import("./types.js").Tombstone} gap
 * @returns {[string, string]}
 */
export function describeGap({gap_from, gap_to, reason, missed_estimate}) {
  const title = `Tombstone: ${reason}.`;
  if (reason === "recreated") {
    return [title, "The topic has begun anew, and reading starts over."];
  }
  const which = gap_to < gap_from ? "Records" : `Seqs ${format.count(gap_from)} to ${format.count(gap_to)}`;
  const missed = missed_estimate > 0 ? ` (about ${format.counted(missed_estimate, "record")})` : "";
  return [title, `${which} ${causes[reason] || "are gone"}${missed}.`];
}

/** @param {Item} record */
function inFull(record) {
  /** @type {[string, string | undefined][]} */
  const labels = [
    ["$ts", new Date(record.$ts).toISOString()], ["$tag", record.$tag], ["$node", record.$node],
    ["$origin", `${record.$origin.node} at ${new Date(record.$origin.ts).toISOString()}`], ["id", record.$origin.id],
  ];
  return h("div", {class: "full"},
    h("h3", {}, "data"), h("pre", {tabindex: 0}, indent(unmask(record.data))),
    record.meta && [h("h3", {}, "meta"), h("pre", {tabindex: 0}, indent(unmask(record.meta)))],
    facts(labels.flatMap(([name, value]) => value ? [[name, unmask(value)]] : [])));
}

/** @param {Item} record */
function recordRow(record) {
  const details = h("details", {}, h("summary", {},
    h("span", {class: "seq"}, String(record.$seq)),
    h("time", {}, format.moment(record.$ts)),
    h("span", {class: "origin", title: "The node that took the write"}, record.$origin.node),
    h("code", {}, unmask(record.data.slice(0, previewCharacters))),
    record.$tag && badge(unmask(record.$tag))));
  details.addEventListener("toggle", () => details.append(inFull(record)), {once: true});
  return details;
}

/**
 * A row is made once and kept, so that it stays open while others come and go.
 * @type {WeakMap<import("./tail.js").Entry, HTMLElement>}
 */
const rows = new WeakMap();

let made = 0;

/** @param {import("./tail.js").Entry} entry */
export function rowOf(entry) {
  const {record, gap, skipped = 0} = entry;
  let row = rows.get(entry);
  if (!row) {
    row = h("li", {"data-key": made++});
    if (record) {
      row.append(recordRow(record));
    } else if (gap) {
      const [title, meaning] = describeGap(gap);
      row.append(h("p", {class: "gap warn"}, h("strong", {}, title), " ", meaning));
    } else {
      row.append(h("p", {class: "gap"}, `The tail passed over ${format.counted(skipped, "seq")} to keep up. Nothing is lost.`));
    }
    rows.set(entry, row);
  }
  return row;
}
