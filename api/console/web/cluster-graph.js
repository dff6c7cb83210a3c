// Draws the members on a ring, with an arrow each way between every two.

import {svg} from "./dom.js";
import {clip} from "./format.js";
import {linkLabel, linkNote, linkTone} from "./links.js";

/** @typedef {import("./types.js").Member} Member */
/** @typedef {import("./types.js").Link} Link */
/** @typedef {{x: number, y: number}} Point */

const radius = 42;
const margin = 16;

/** With more members than this, only the links in trouble have room for a label. */
const mostLabelled = 3;

/** @type {Record<Member["status"], import("./parts.js").Tone>} */
export const memberTones = {alive: "good", suspect: "warn", dead: "bad", left: "plain"};

/** @param {number} count */
function ring(count) {
  const reach = count < 3 ? 150 * (count - 1) : Math.max(182, count * 30);
  const first = count === 2 ? Math.PI : -Math.PI / 2;
  return Array.from({length: count}, (_, i) => {
    const angle = first + 2 * Math.PI * i / count;
    return {x: reach * Math.cos(angle), y: reach * Math.sin(angle)};
  });
}

/**
 * @param {Link} link
 * @param {Point} from
 * @param {Point} to
 * @param {boolean} roomy
 */
function drawLink(link, from, to, roomy) {
  const length = Math.hypot(to.x - from.x, to.y - from.y);
  const [dx, dy] = [(to.x - from.x) / length, (to.y - from.y) / length];
  /**
   * @param {number} along the way from one centre to the other
   * @param {number} aside to the left of it, which parts the two directions
   */
  const at = (along, aside) => [from.x + dx * along + dy * aside, from.y + dy * along - dx * aside].map(n => n.toFixed(1)).join(" ");
  const [lane, tip, tone] = [roomy ? 13 : 5, length - radius - 5, linkTone(link)];
  const label = linkLabel(link);
  const width = label.length * 7 + 16;
  // On a steep link a label is wider than the two lanes, so it moves out to clear the other.
  const aside = roomy ? Math.max(lane, Math.abs(dy) * width / 2 - 2) : lane;
  return {
    arrow: svg("g", {"class": "link " + tone, "data-key": `${link.source_node} ${link.dest_node}`},
      svg("title", {}, `${link.source_node} to ${link.dest_node}: ${label} ${linkNote(link)}`),
      svg("path", {class: "wire", d: `M${at(radius + 5, lane)}L${at(tip - 8, lane)}`}),
      svg("path", {class: "tip", d: `M${at(tip, lane)}L${at(tip - 10, lane + 4.5)}L${at(tip - 10, lane - 4.5)}Z`})),
    label: (roomy || tone === "warn" || tone === "bad") && svg("g", {class: "lag " + tone, transform: `translate(${at(length * (roomy ? 0.5 : 0.6), aside)})`},
      svg("rect", {x: -width / 2, y: -10.5, width, height: 21, rx: 10.5}),
      svg("text", {y: 4}, label)),
  };
}

/**
 * @param {Member} member
 * @param {Point} centre
 * @param {boolean} here
 */
function drawMember({name, role, status}, {x, y}, here) {
  const leads = role === "leader";
  return svg("g", {"class": `member ${memberTones[status]} ${role}`, "data-key": name, "transform": `translate(${x.toFixed(1)} ${y.toFixed(1)})`},
    svg("title", {}, `${name}: ${role}, ${status}${here ? ", serving this page" : ""}`),
    svg("circle", {r: radius}),
    svg("text", {class: name.length > 7 ? "title long" : "title", y: 0}, clip(name, 11)),
    svg("text", {class: "state", y: 17}, status),
    (leads || role === "nonvoter") && svg("g", {class: "role", transform: `translate(0 ${y > 1 ? radius : -radius})`},
      svg("rect", {x: -35, y: -10, width: 70, height: 20, rx: 10}),
      svg("text", {y: 4}, leads ? "★ leader" : role)));
}

/**
 * @param {import("./types.js").Cluster} cluster
 * @param {Link[]} links
 */
export function clusterGraph({nodes, node: here, leader}, links) {
  const centres = ring(nodes.length);
  const centreOf = new Map(nodes.map((member, i) => [member.name, centres[i]]));
  const drawn = links.flatMap(link => {
    const [from, to] = [centreOf.get(link.source_node), centreOf.get(link.dest_node)];
    return from && to ? [drawLink(link, from, to, nodes.length <= mostLabelled)] : [];
  });
  const half = Math.max(150, ...centres.map(centre => Math.abs(centre.x))) + radius + margin;
  const top = Math.min(0, ...centres.map(centre => centre.y)) - radius - margin;
  const bottom = Math.max(0, ...centres.map(centre => centre.y)) + radius + margin;
  const summary = `${nodes.map(member => `${member.name} is ${member.status}`).join(", ")}; ${leader || "none"} leads`;
  return svg("svg", {"class": "mesh", "viewBox": [-half, top, 2 * half, bottom - top].map(Math.round).join(" "), "role": "img", "aria-label": summary},
    svg("g", {}, drawn.map(link => link.arrow)),
    svg("g", {}, drawn.map(link => link.label)),
    svg("g", {}, nodes.map((member, i) => drawMember(member, centres[i], member.name === here))));
}
