// One topic's page.

import {call, read, topicPath} from "./api.js";
import {h, show} from "./dom.js";
import {Feed, follow} from "./feed.js";
import * as format from "./format.js";
import {linkMatrix} from "./links.js";
import {badge, button, card, empty, loading, notice, status, tile, topicLink, trouble} from "./parts.js";
import {plot} from "./plot.js";
import {recordsOf} from "./rates.js";
import {describeGap} from "./record-rows.js";
import {sendForm} from "./send-form.js";
import {tailCard} from "./tail-card.js";
import {classBadge, configFacts, deleteRecords, deleteTopic, editTopic} from "./topic-config.js";

/** @typedef {import("./types.js").Topic} Topic */
/** @typedef {import("./types.js").Router} Router */

/** @param {import("./types.js").Answered<Topic>} topic */
function tiles({count, bytes, earliest_seq, head_seq, last_write_ts, queue, config, answeredBy}) {
  const held = [
    tile("Records", format.count(count), config.cap_records ? `of at most ${format.count(Number(config.cap_records))}` : `on ${answeredBy}`),
    tile("Size", format.bytes(bytes), config.cap_bytes ? `of at most ${format.bytes(Number(config.cap_bytes))}` : "data and meta"),
  ];
  if (queue) {
    const unsure = queue.estimated;
    return h("dl", {class: "tiles"},
      tile("Ready", format.count(queue.ready), unsure ? `at most: ${queue.home} does not answer` : "waiting for a worker", unsure ? "warn" : "plain"),
      tile("In flight", unsure ? "–" : format.count(queue.in_flight), `leased on ${queue.home}`),
      tile("Dead-lettered", unsure ? "–" : format.count(queue.dead_lettered),
        config.dead_letter ? ["to ", topicLink(String(config.dead_letter))] : "no dead_letter set"),
      held);
  }
  return h("dl", {class: "tiles"}, held,
    tile("Head", format.count(head_seq), count > 0 ? `earliest is ${format.count(earliest_seq)}` : "no records"),
    tile("Last write", last_write_ts ? format.moment(last_write_ts) : "never", last_write_ts ? "local time" : null));
}

/**
 * @param {string} name
 * @param {Router[]} routers
 */
function routerList(name, routers) {
  /** @param {Router} router */
  const way = ({source, dest, source_node, dest_node}) => {
    if (source_node) {
      return `${source_node} to ${dest_node}`;
    }
    return source === name ? ["to ", topicLink(dest)] : ["from ", topicLink(source)];
  };
  return h("ul", {class: "plain"}, routers.map(router => h("li", {"data-key": router.router},
    h("span", {}, way(router)),
    h("a", {"href": "#/routers?" + new URLSearchParams({prefix: router.router}), "aria-label": `Router ${router.router}, ${router.state}`},
      status(router.state, router.state === "held" ? "warn" : "good")))));
}

/**
 * The routers into and out of a topic. A mirror router is both.
 * @param {string} name
 * @param {AbortSignal} signal
 * @returns {Promise<Router[]>}
 */
async function routersOf(name, signal) {
  const into = await call("GET", "routers?" + new URLSearchParams({dest: name}), {signal});
  const out = await call("GET", "routers?" + new URLSearchParams({source: name}), {signal});
  return [...into.routers, ...out.routers.filter((/** @type {Router} */ router) => router.dest !== name)];
}

/**
 * Draws a topic that exists, until signal aborts.
 * @param {HTMLElement} root
 * @param {AbortSignal} signal
 * @param {Feed<import("./types.js").Answered<Topic>>} feed
 * @param {Topic} first
 */
function details(root, signal, feed, first) {
  const name = first.topic;
  const [summary, rate, aside, deleted] = [h("div"), h("div"), h("div", {class: "stack"}), h("p", {class: "outcome", role: "status"})];
  const tail = tailCard(signal, first);
  const refresh = () => feed.refresh();
  root.append(summary, h("div", {class: "split"},
    h("div", {class: "stack"}, rate, tail.element),
    h("div", {class: "stack"}, sendForm(name, refresh), aside,
      card("Delete", deleted, h("div", {class: "actions"},
        button("Delete records…", () => deleteRecords(name, count => {
          show(deleted, `Deleted ${format.counted(count, "record")}.`);
          tail.restart();
          refresh();
        }), {class: "danger"}),
        button("Delete topic…", () => deleteTopic(name), {class: "danger"}))))));

  /** @type {Feed<{mirrors: import("./types.js").Link[]}>} */
  const mirrors = new Feed(signal, 2000, round => call("GET", topicPath(name) + "/mirrors", {signal: round}));
  const routers = new Feed(signal, 3000, round => routersOf(name, round));
  const oldest = new Feed(signal, 3000, round => read(name, {from_seq: 0, limit: 1, max_batch_bytes: 1}, round));

  follow(signal, [feed, mirrors, routers, oldest], () => {
    const topic = feed.value;
    if (!topic) {
      return;
    }
    const gap = oldest.value && oldest.value.tombstone;
    const whole = oldest.value ? "None at the start of the log. One further on would show in the tail." : "Not known yet.";
    show(summary, tiles(topic));
    show(rate, plot("Records in", recordsOf(name), format.short));
    show(aside,
      card("Tombstones", gap ?
        notice("warn", ...describeGap(gap)) :
        h("p", {class: "muted"}, whole)),
      h("section", {"class": "card", "data-key": "Config"},
        h("div", {class: "top"}, h("h2", {}, "Config"), button("Edit", () => editTopic(topic, refresh), {class: "small", id: "edit"})),
        configFacts(topic.config)),
      routers.value && routers.value.length > 0 && card("Routers", routerList(name, routers.value)),
      mirrors.value && mirrors.value.mirrors.length > 0 && card("Mirrors", linkMatrix(mirrors.value.mirrors)));
  });
}

/**
 * @param {import("./types.js").Visit} visit
 * @param {string} name
 */
export function topicPage({root, signal, cluster}, name) {
  /** @type {Feed<import("./types.js").Answered<Topic>>} */
  const feed = new Feed(signal, 1000, async round => {
    const topic = await call("GET", topicPath(name) + "?touch=false", {signal: round});
    recordsOf(name).count(topic.answeredBy, topic.head_seq);
    return topic;
  });
  const [head, body] = [h("div", {class: "stack"}), h("div", {class: "stack"})];
  root.append(head, body);

  /** @type {AbortController | undefined} */
  let drawing;
  const stopDrawing = () => {
    if (drawing) {
      drawing.abort();
    }
    drawing = undefined;
  };
  signal.addEventListener("abort", stopDrawing);

  follow(signal, [feed], () => {
    const {failure} = feed;
    const missing = failure && (failure.status === 404 || failure.status === 400);
    const topic = missing ? undefined : feed.value;
    if (!topic) {
      stopDrawing();
      body.replaceChildren();
    } else if (!drawing) {
      drawing = new AbortController();
      details(body, drawing.signal, feed, topic);
    }
    body.classList.toggle("stale", failure !== undefined);
    show(head,
      h("div", {class: "heading"}, h("a", {class: "crumb", href: "#/topics"}, "Topics"), h("h1", {}, name),
        topic && [badge(topic.type, "accent"), classBadge(String(topic.config.durability)), topic.config.mirror === "none" && badge("not mirrored")]),
      !feed.value && !failure && loading(),
      failure && missing ?
        h("div", {"class": "card", "data-key": "missing"}, empty(feed.value ? "This topic has been deleted" : "There is no such topic",
          failure.status === 400 ? format.sentence(failure.message) : "It will appear here as soon as it is created.",
          h("a", {href: "#/topics"}, "See all topics"))) :
        trouble(feed, cluster.value));
  });
}
