// The routers, as a graph and as a table.

import {call, create, key, routerPath} from "./api.js";
import {h, show} from "./dom.js";
import {follow} from "./feed.js";
import * as format from "./format.js";
import {ask, choice, field, verbatim} from "./forms.js";
import {unmask} from "./json.js";
import {Listing} from "./listing.js";
import {button, card, curl, empty, loading, notice, status, table, topicLink, trouble} from "./parts.js";
import {routerGraph} from "./router-graph.js";
import {tagMatch} from "./topic-config.js";

/** @typedef {import("./types.js").Router} Router */

/** @param {() => void} done */
function createRouter(done) {
  const [source, dest] = ["source", "dest"].map(name => h("input", {...verbatim, name, required: true}));
  const name = h("input", {...verbatim, name: "name", placeholder: "source->dest"});
  const filter = h("input", {...verbatim, name: "filter", placeholder: "every record"});
  const guarantee = choice("guarantee", ["at_least_once", "exactly_once"]);
  const cycle = choice("allow_cycle", ["false", "true"]);
  ask({title: "New router", verb: "Create"}, h("div", {class: "fields"},
    field("source", source, "Records from now on are copied."), field("dest", dest, "A missing topic is created."),
    field("Name", name), field("Only those with the tag", filter, "A final * matches any rest."),
    field("guarantee", guarantee), field("allow_cycle", cycle)), async () => {
    const ends = {source: source.value.trim(), dest: dest.value.trim()};
    await create(routerPath(name.value.trim() || `${ends.source}->${ends.dest}`),
      {...ends, filter: filter.value ? tagMatch(filter.value) : null, guarantee: guarantee.value, allow_cycle: cycle.value === "true"});
    done();
  });
}

/**
 * @param {Router} router
 * @param {() => void} done
 */
function deleteRouter({router, dest}, done) {
  ask({title: `Delete ${router}`, verb: "Delete router", danger: true},
    h("p", {}, `Forwarding stops, and records that it has not copied yet never will be. The copies in ${dest} stay.`), async () => {
      await call("DELETE", routerPath(router));
      done();
    });
}

/**
 * @param {string} topic
 * @param {string | null} node
 */
const end = (topic, node) => [topicLink(topic), node && h("small", {}, "on " + node)];

/**
 * @param {Router[]} routers
 * @param {() => void} changed
 */
function routerTable(routers, changed) {
  return table([
    {title: "Router", cell: row => [h("span", {class: "name"}, row.router),
      h("small", {}, row.guarantee.replace(/_/g, " "), row.filter && ` · tag ${unmask(row.filter[2])}`)]},
    {title: "Source", cell: row => end(row.source, row.source_node)},
    {title: "Dest", cell: row => end(row.dest, row.dest_node)},
    {title: "State", cell: row => [status(row.state, row.state === "held" ? "warn" : "good"), row.held_reason && h("small", {}, row.held_reason)]},
    {title: "Lag", cell: row => format.count(row.lag), class: "number"},
    {title: "Copied", class: "number", cell: row =>
      [format.count(row.forwarded_total), row.hop_capped_total > 0 && h("small", {}, `${format.count(row.hop_capped_total)} hop-capped`)]},
    {title: "Action", class: "act", cell: row =>
      button("Delete", () => deleteRouter(row, changed), {"class": "small danger", "aria-label": "Delete " + row.router})},
  ], routers, row => row.router);
}

/** @param {Router[]} routers */
function heldNotice(routers) {
  const held = routers.filter(router => router.state === "held");
  return held.length > 0 && notice("warn", held.length === 1 ? `${held[0].router} is held.` : `${held.length} routers are held.`,
    held.length === 1 && format.sentence(held[0].held_reason || "") + " ",
    "A held router skips nothing and goes on by itself, but its source's retention may pass it.");
}

function firstSteps() {
  return empty("No routers yet", "A router copies what is appended to one topic into another.",
    curl("PUT", "routers/audit", "{\"source\": \"orders\", \"dest\": \"audit\"}", key.get() !== ""));
}

/** @param {import("./types.js").Visit} visit */
export function routersPage(visit) {
  /** @type {Listing<Router>} */
  const listing = new Listing(visit, "routers", 200);
  const {feed} = listing;
  const refresh = () => feed.refresh();
  const body = h("div", {class: "stack"});
  visit.root.append(
    h("div", {class: "heading"}, h("h1", {}, "Routers"),
      h("div", {class: "actions"}, listing.search, button("New router", () => createRouter(refresh), {class: "primary"}))),
    body);

  follow(visit.signal, [feed], () => {
    const page = feed.value;
    show(body,
      trouble(feed, visit.cluster.value),
      !page && !feed.failure && loading(),
      page && h("div", {class: feed.failure ? "stack stale" : "stack"}, page.rows.length > 0 ?
        [heldNotice(page.rows), card(listing.pager() ? "Flow of this page" : "Flow", routerGraph(page.rows)), h("div", {class: "card"}, routerTable(page.rows, refresh))] :
        h("div", {class: "card"}, listing.nothingFound() || firstSteps())),
      listing.pager());
  });
}
