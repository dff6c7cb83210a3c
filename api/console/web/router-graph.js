// Draws topics as boxes, and routers as the labelled arrows between them.

import {h, svg} from "./dom.js";
import {clip, short} from "./format.js";
import {topicHref} from "./parts.js";
import {layOut} from "./router-layout.js";

/** @typedef {import("./router-layout.js").Vertex} Vertex */
/** @typedef {import("./router-layout.js").Edge} Edge */

const box = {width: 150, height: 40};
const pill = {width: 150, height: 38};
/** The room for a bend on either side of a router's label. */
const bend = 38;
const [rowHeight, margin] = [62, 30];
const columnWidth = box.width + pill.width + 2 * bend;

/** @param {number} column */
const left = column => margin + column * columnWidth;

/** @param {number} row */
const middle = row => (row + 0.5) * rowHeight;

/**
 * A line through points that differ in x or in y, with its corners rounded.
 * @param {number[][]} points
 */
function wire(points) {
  const distinct = points.filter((point, i) => i === 0 || String(point) !== String(points[i - 1]));
  return distinct.map((point, i) => {
    if (i === 0 || i === distinct.length - 1) {
      return (i === 0 ? "M" : "L") + point;
    }
    /** @param {number[]} other */
    const towards = other => point.map((n, axis) => n + Math.sign(other[axis] - n) * Math.min(8, Math.abs(other[axis] - n) / 2));
    return `L${towards(distinct[i - 1])}Q${point} ${towards(distinct[i + 1])}`;
  }).join("");
}

/** @param {Edge} edge */
function drawRouter({router, from, to, row, detour}) {
  const [start, y] = [left(from.column) + box.width, middle(row)];
  const [end, endY] = [left(to.column) - 1, middle(to.row)];
  const [x, entry] = [start + bend, end - 18];
  const exit = x + pill.width + 10;
  // A detour keeps to the gutters between rows and columns, where no box stands.
  const way = detour ? [[exit, y], [exit, y + rowHeight / 2], [entry, y + rowHeight / 2]] : [[entry, y]];
  const held = router.state === "held";
  const figures = held ? `held · ${short(router.lag)} waiting` : `${short(router.forwarded_total)} copied${router.lag ? ` · lag ${short(router.lag)}` : ""}`;
  return svg("g", {"class": held ? "router held warn" : "router", "data-key": router.router},
    svg("title", {}, `${router.router}: ${router.held_reason || router.state}`),
    svg("path", {class: "wire", d: wire([[start, middle(from.row)], [start + 16, middle(from.row)], [start + 16, y], ...way, [entry, endY], [end - 7, endY]])}),
    svg("path", {class: "tip", d: `M${end} ${endY}l-9 4.5v-9Z`}),
    svg("rect", {x, y: y - pill.height / 2, ...pill, rx: pill.height / 2}),
    svg("text", {class: "title", x: x + pill.width / 2, y: y - 2}, clip(router.router, 18)),
    svg("text", {class: "state", x: x + pill.width / 2, y: y + 12}, figures));
}

/** @param {Vertex} vertex */
function drawTopic({id, topic, node, column, row}) {
  const [x, y] = [left(column), middle(row)];
  return svg("a", {"class": "topic", "href": topicHref(topic), "data-key": id},
    svg("title", {}, node ? `${topic} on ${node}` : topic),
    svg("rect", {x, y: y - box.height / 2, ...box, rx: 8}),
    svg("text", {class: "title", x: x + box.width / 2, y: y + (node ? -2 : 4.5)}, clip(topic, 17)),
    node && svg("text", {class: "state", x: x + box.width / 2, y: y + 12}, "on " + clip(node, 17)));
}

/** @param {import("./types.js").Router[]} routers */
export function routerGraph(routers) {
  const {vertices, edges, rows} = layOut(routers);
  const width = margin + box.width + Math.max(
    ...vertices.map(vertex => left(vertex.column)), ...edges.map(edge => left(edge.from.column) + bend + pill.width));
  const height = rows * rowHeight + 4;
  return h("div", {"class": "scroll flow", "tabindex": 0, "role": "group", "aria-label": "Graph of the routers"},
    svg("svg", {width, height, viewBox: `0 0 ${width} ${height}`},
      svg("g", {}, edges.map(drawRouter)), svg("g", {}, vertices.map(drawTopic))));
}
