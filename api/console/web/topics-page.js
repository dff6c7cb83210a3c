// The list of topics.

import {key} from "./api.js";
import {h, show} from "./dom.js";
import {follow} from "./feed.js";
import * as format from "./format.js";
import {Listing} from "./listing.js";
import {badge, button, curl, empty, loading, table, topicLink, trouble} from "./parts.js";
import {perSecond, sparkline} from "./plot.js";
import {recordsOf} from "./rates.js";
import {classBadge, createTopic} from "./topic-config.js";

/** @typedef {import("./types.js").TopicRow} TopicRow */

/** @type {import("./parts.js").Column<TopicRow>[]} */
const columns = [
  {title: "Topic", cell: row => [topicLink(row.topic), row.type === "queue" && [" ", badge("queue", "accent")]]},
  {title: "Class", cell: row => classBadge(row.durability)},
  {title: "Records", cell: row => format.count(row.count), class: "number"},
  {title: "Size", cell: row => format.bytes(row.bytes), class: "number"},
  {title: "Head", cell: row => format.count(row.head_seq), class: "number optional"},
  {title: "Rate", cell: row => perSecond(recordsOf(row.topic), format.short), class: "number rate"},
  {title: "Last minute", cell: row => sparkline(recordsOf(row.topic)), class: "trend"},
];

function firstSteps() {
  return empty("No topics yet", "A topic is created by the first record that is sent to it.",
    curl("POST", "topics/orders", "{\"records\": [{\"data\": {\"sku\": \"A-7\"}}]}", key.get() !== ""));
}

/** @param {import("./types.js").Visit} visit */
export function topicsPage(visit) {
  /** @type {Listing<TopicRow>} */
  const listing = new Listing(visit, "topics", 100, (/** @type {TopicRow} */ row, node) => recordsOf(row.topic).count(node, row.head_seq));
  const body = h("div", {class: "stack"});
  visit.root.append(
    h("div", {class: "heading"}, h("h1", {}, "Topics"), h("div", {class: "actions"}, listing.search, button("New topic", createTopic, {class: "primary"}))),
    body);

  const {feed} = listing;
  follow(visit.signal, [feed], () => show(body,
    trouble(feed, visit.cluster.value),
    !feed.value && !feed.failure && loading(),
    feed.value && h("div", {class: feed.failure ? "card stale" : "card"},
      feed.value.rows.length > 0 ? table(columns, feed.value.rows, row => row.topic) : listing.nothingFound() || firstSteps()),
    listing.pager()));
}
