// The frame around the pages, and the choice of page by the URL's fragment.

import {call, key, stored} from "./api.js";
import {clusterPage, health} from "./cluster-page.js";
import {h, show} from "./dom.js";
import {Feed} from "./feed.js";
import {keyPage} from "./key-page.js";
import {button, empty, status} from "./parts.js";
import {routersPage} from "./routers-page.js";
import {topicPage} from "./topic-page.js";
import {topicsPage} from "./topics-page.js";

const [bar, root, foot] = ["bar", "page", "foot"].map(id => /** @type {HTMLElement} */ (document.getElementById(id)));
const theme = stored("localStorage", "topicmesh.theme");
const forever = new AbortController().signal;

/**
 * Every page needs it, so it also tells whether the node wants a key. Once a key has
 * been refused there is no point in asking again.
 * @type {Feed<import("./types.js").Cluster>}
 */
const cluster = new Feed(forever, 1000, signal => locked ? Promise.reject(cluster.failure) : call("GET", "cluster", {signal}));
let locked = false;
let started = false;
let leave = new AbortController();

/** Splits a fragment such as #/topics/orders?prefix=o. */
function place() {
  const [path, query] = location.hash.replace(/^#\/?/, "").split("?");
  const [section, ...rest] = path.split("/");
  let name = rest.join("/");
  try {
    name = decodeURIComponent(name);
  } catch {
    // The server says what is wrong with such a name.
  }
  return {section: section || "cluster", name, query: new URLSearchParams(query)};
}

function openPage() {
  leave.abort();
  leave = new AbortController();
  document.querySelectorAll("dialog").forEach(dialog => dialog.close());
  root.replaceChildren();

  const {section, name, query} = place();
  const visit = {root, signal: leave.signal, query, cluster};
  if (locked || section === "key") {
    keyPage(root, locked, unlock);
  } else if (section === "cluster") {
    clusterPage(visit);
  } else if (section === "topics" && name) {
    topicPage(visit, name);
  } else if (section === "topics") {
    topicsPage(visit);
  } else if (section === "routers") {
    routersPage(visit);
  } else {
    root.append(h("h1", {}, "Not found"), h("div", {class: "card"}, empty("The console has no such page", h("a", {href: "#/"}, "Go to the cluster"))));
  }
  document.title = `${(root.querySelector("h1") || root).textContent} · topicmesh`;
  drawFrame();
}

function unlock() {
  locked = false;
  cluster.failure = undefined;
  cluster.refresh();
  if (place().section === "key") {
    location.hash = "#/";
  } else {
    openPage();
    root.focus();
  }
}

function forgetKey() {
  key.set("");
  location.reload(); // which also drops all that the key has read
}

function switchTheme() {
  const usual = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const next = (theme.get() || usual) === "dark" ? "light" : "dark";
  theme.set(next === usual ? "" : next);
  drawFrame();
}

function condition() {
  if (cluster.failure) {
    return cluster.failure.status === 0 ? status("no answer", "bad") : status(cluster.failure.code.replace(/_/g, " "), "warn");
  }
  return cluster.value && status(...health(cluster.value));
}

function drawFrame() {
  document.documentElement.dataset.theme = theme.get();
  const {section} = place();
  const view = locked ? undefined : cluster.value;
  const self = view && view.nodes.find(node => node.name === view.node);
  show(bar,
    button("Skip to content", () => root.focus(), {class: "skip"}),
    h("a", {class: "brand", href: "#/"}, h("img", {src: "console/icon.svg", alt: "", width: 26, height: 26}), h("span", {}, "topicmesh")),
    !locked && h("nav", {"aria-label": "Sections"}, ["Cluster", "Topics", "Routers"].map(title =>
      h("a", {"href": "#/" + title.toLowerCase(), "aria-current": section === title.toLowerCase() && "page"}, title))),
    h("div", {class: "side"},
      view && h("span", {"class": "muted here", "data-key": "here"}, "on ", h("b", {}, view.node)),
      !locked && h("span", {id: "condition", role: "status"}, condition()),
      button("◐", switchTheme, {"class": "quiet", "id": "theme", "aria-label": "Switch between light and dark", "title": "Switch between light and dark"})));
  show(foot,
    self && h("span", {}, `topicmesh ${self.version}`),
    h("a", {href: "v0/openapi.json"}, "OpenAPI"),
    !locked && key.get() && button("Forget key", forgetKey, {class: "link", id: "forget"}));
}

cluster.listen(forever, () => {
  const refused = cluster.failure !== undefined && cluster.failure.status === 401;
  if (!started || refused !== locked) {
    [started, locked] = [true, refused];
    openPage();
  }
  drawFrame();
});

addEventListener("hashchange", () => {
  root.focus({preventScroll: true});
  scrollTo(0, 0);
  if (started) {
    openPage();
  }
});

addEventListener("keydown", event => {
  const filter = document.getElementById("filter");
  const busy = event.target instanceof Element && event.target.closest("input, textarea, select, dialog");
  if (event.key === "/" && filter && !busy && !event.ctrlKey && !event.metaKey) {
    event.preventDefault();
    filter.focus();
  }
});

drawFrame();
root.replaceChildren(h("p", {class: "loading"}, "Loading…"));
