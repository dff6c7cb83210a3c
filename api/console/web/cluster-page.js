// The cluster's page: what is wrong, the members and their links, and this node's load.

import {call} from "./api.js";
import {clusterGraph, memberTones} from "./cluster-graph.js";
import {h, show} from "./dom.js";
import {Feed, follow} from "./feed.js";
import * as format from "./format.js";
import {linkMatrix} from "./links.js";
import {badge, card, loading, nodeLink, notice, status, table, tile, trouble} from "./parts.js";
import {plot} from "./plot.js";
import {recordsOf, seriesOf} from "./rates.js";

/** @typedef {import("./types.js").Cluster} Cluster */
/** @typedef {import("./types.js").Metrics} Metrics */

/**
 * The cluster's condition in a word or two.
 * @param {Cluster} cluster
 * @returns {[string, import("./parts.js").Tone]}
 */
export function health({leader, nodes}) {
  const away = nodes.filter(node => node.status !== "alive");
  if (!leader) {
    return ["no leader", "bad"];
  }
  if (away.length === 0) {
    return ["healthy", "good"];
  }
  return [`${away.length} of ${nodes.length} down`, away.some(node => node.status === "dead") ? "bad" : "warn"];
}

/**
 * The records that each node's logs have taken while this page looked on. Summing
 * the topics' heads would instead jump whenever a topic came or went.
 * @type {Map<string, {total: number, heads: Map<string, number>}>}
 */
const tallies = new Map();

/** @param {import("./types.js").Answered<Metrics>} metrics */
function tally(metrics) {
  const node = metrics.answeredBy;
  const heads = new Map((metrics.topics_topic_head_seq || []).map(({topic, value}) => [topic, value]));
  const before = tallies.get(node) || {total: 0, heads};
  let total = before.total;
  for (const [topic, head] of heads) {
    const last = before.heads.get(topic);
    total += last === undefined ? 0 : Math.max(0, head - last);
    recordsOf(topic).count(node, head);
  }
  tallies.set(node, {total, heads});
  seriesOf("records").count(node, total);
  seriesOf("wal").count(node, metrics.topics_wal_bytes_written_total || 0);
  return metrics;
}

/**
 * @param {Cluster} cluster
 * @param {Partial<Metrics>} metrics
 */
function warnings({leader, node}, metrics) {
  const held = metrics.topics_routers_held || 0;
  return [
    !leader && notice("bad", "There is no leader.", "Topics still take writes and serve reads. Topics and routers cannot be created, changed or deleted until a majority is back."),
    metrics.topics_wal_read_only === 1 && notice("bad", `The disk of ${node} has failed.`, "It refuses writes. Mend the disk and restart the node."),
    metrics.topics_disk_full === 1 && notice("bad", `The disk of ${node} is full.`, "It refuses writes until there is room. Reads and deletes still work."),
    metrics.topics_archive_healthy === 0 && notice("warn", "The archive is failing.", `The log of ${node} has the cause.`),
    held > 0 && notice("warn", `${format.counted(held, "router")} ${held === 1 ? "is" : "are"} held.`, h("a", {href: "#/routers"}, "See why"), "."),
  ];
}

/**
 * @param {Cluster} cluster
 * @param {Partial<Metrics>} metrics
 */
function tiles({nodes, leader, node}, metrics) {
  const alive = nodes.filter(member => member.status === "alive").length;
  /**
   * @param {number | undefined} n
   * @param {(n: number) => string} as
   */
  const known = (n, as) => n === undefined ? "–" : as(n);
  return h("dl", {class: "tiles"},
    tile("Nodes alive", `${alive} of ${nodes.length}`, leader ? `${leader} leads` : "no leader", alive < nodes.length ? "bad" : "plain"),
    tile("Topics", known(metrics.topics_topics, format.count), known(metrics.topics_routers, n => format.counted(n, "router"))),
    tile("Records", known(metrics.topics_records_live, format.count), `on ${node}`),
    tile("Size", known(metrics.topics_bytes_live, format.bytes), `on ${node}`),
    tile("Uptime", known(metrics.topics_uptime_ms, format.span), `of ${node}`));
}

/** @param {Cluster} cluster */
function members({nodes, node: here}) {
  return table([
    {title: "Node", cell: node => node.name === here ? [h("span", {class: "name"}, here), " ", badge("this node")] : nodeLink(node)},
    {title: "Status", cell: node => status(node.status, memberTones[node.status])},
    {title: "Role", cell: node => node.role === "leader" ? badge("leader", "accent") : node.role},
    {title: "Address", cell: node => node.url.replace(/^http:\/\//, ""), class: "wrap"},
    {title: "Version", cell: node => node.version, class: "wrap"},
  ], nodes, node => node.name);
}

/** @param {import("./types.js").Visit} visit */
export function clusterPage({root, signal, cluster}) {
  /** @type {Feed<{links: import("./types.js").Link[]}>} */
  const links = new Feed(signal, 1000, round => call("GET", "cluster/links", {signal: round}));
  const metrics = new Feed(signal, 2000, async round => tally(await call("GET", "metrics", {signal: round})));

  follow(signal, [cluster, links, metrics], () => {
    const view = cluster.value;
    const failing = [cluster, links, metrics].find(feed => feed.failure);
    const known = links.value ? links.value.links : [];
    /** @type {Partial<Metrics>} */
    const figures = metrics.value || {};
    show(root,
      h("div", {class: "heading"}, h("h1", {}, "Cluster"), view && h("span", {class: "muted mono wrap"}, view.cluster_id)),
      failing && trouble(failing, view),
      !view && !cluster.failure && loading(),
      view && h("div", {"class": failing ? "stack stale" : "stack", "data-key": "body"},
        view.nodes.length > 0 && warnings(view, figures),
        tiles(view, figures),
        h("div", {class: "halves"},
          h("section", {class: "card drawing"}, h("h2", {}, "Mesh"), clusterGraph(view, known),
            h("p", {class: "muted"}, view.nodes.length > 1 ?
              "An arrow shows how far its target is behind in the records that its source sends." :
              ["No other node has joined. Start more with ", h("code", {}, "--join"), ", or try ", h("code", {}, "topicmesh dev"), "."])),
          h("div", {class: "stack"},
            plot(figures.topics_topic_metrics_truncated ? "Records in, first 1,000 topics" : "Records in", seriesOf("records"), format.short),
            plot("Written to the WAL", seriesOf("wal"), format.bytes, 1024))),
        h("div", {class: known.length > 0 && view.nodes.length <= 4 ? "split" : "stack"},
          card("Nodes", members(view)),
          known.length > 0 && card("Lag", linkMatrix(known)))));
  });
}
