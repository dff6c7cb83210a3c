// The links between nodes, in words and as a table.

import {h} from "./dom.js";
import * as format from "./format.js";

/** @typedef {import("./types.js").Link} Link */

/** Under load a link is always a little behind. This much is worth a warning. */
const lateMs = 1000;

const stateWords = {running: "in sync", held: "held", disconnected: "down", unknown: "unknown"};

/**
 * @param {Link} link
 * @returns {import("./parts.js").Tone}
 */
export function linkTone({state, lag_ms}) {
  if (state === "running") {
    return (lag_ms || 0) < lateMs ? "good" : "warn";
  }
  return state === "unknown" ? "plain" : state === "held" ? "warn" : "bad";
}

/**
 * A word or two.
 * @param {Link} link
 */
export function linkLabel({state, lag_records}) {
  return lag_records ? `${format.short(lag_records)} behind` : stateWords[state];
}

/**
 * What the label leaves out.
 * @param {Link} link
 */
export function linkNote(link) {
  const notes = link.lag_records ? [link.state !== "running" && stateWords[link.state], format.span(link.lag_ms || 0)] : [];
  return [...notes, link.relayed && "relayed"].filter(Boolean).join(" · ");
}

/**
 * A row for each sending node, and a column for each receiving one.
 * @param {Link[]} links
 */
export function linkMatrix(links) {
  const names = [...new Set(links.flatMap(link => [link.source_node, link.dest_node]))].sort();
  /**
   * @param {string} from
   * @param {string} to
   */
  const cell = (from, to) => {
    const link = links.find(one => one.source_node === from && one.dest_node === to);
    return link ?
      h("td", {"class": linkTone(link), "data-link": `${from} ${to}`}, linkLabel(link), h("small", {}, linkNote(link))) :
      h("td", {class: "none"}, "·");
  };
  return h("div", {"class": "scroll", "tabindex": 0, "role": "group", "aria-label": "Lag between nodes"}, h("table", {class: "matrix"},
    h("thead", {}, h("tr", {}, h("th", {scope: "col"}, "From"), names.map(name => h("th", {scope: "col", title: name}, "to " + format.clip(name, 14))))),
    h("tbody", {}, names.map(from => h("tr", {}, h("th", {scope: "row", title: from}, format.clip(from, 14)), names.map(to => cell(from, to)))))));
}
