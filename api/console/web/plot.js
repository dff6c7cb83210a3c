// Draws rates. A plot is stretched to its box, so its labels are HTML.

import {h, svg} from "./dom.js";
import {windowMs} from "./rates.js";

/** @typedef {import("./rates.js").Rates} Rates */

const longStepMs = 4000;

/**
 * A round number at or above the peak, whose half is round too.
 * @param {Rates} rates
 * @param {number} base 1000, or 1024 for bytes
 */
function ceiling(rates, base) {
  const peak = Math.max(2, ...rates.steps.map(step => step.rate));
  const unit = base ** Math.floor(Math.log(peak) / Math.log(base));
  const decade = unit * 10 ** Math.floor(Math.log10(peak / unit));
  return decade * ([1, 2, 4, 6, 8].find(m => m * decade >= peak) || 10);
}

/**
 * The line and the area under it, in a box of 100 by 100. Both break where readings are missing.
 * @param {Rates} rates
 * @param {number} top
 */
function curves(rates, top) {
  const now = performance.now();
  /** @param {number} at */
  const x = at => Math.max(0, 100 - (now - at) * 100 / windowMs).toFixed(2);
  /** @type {{from: string, to: string, points: string}[]} */
  const runs = [];
  rates.steps.forEach((step, i) => {
    const y = (100 - step.rate * 100 / top).toFixed(2);
    if (i === 0 || rates.steps[i - 1].to !== step.from) {
      runs.push({from: x(step.from), to: "", points: `M${x(step.from)} ${y}`});
    }
    const run = runs[runs.length - 1];
    run.to = x(step.to);
    // A slope over a long step would make up a trend.
    run.points += `${step.to - step.from > longStepMs ? `V${y}` : ""}L${run.to} ${y}`;
  });
  return [
    svg("path", {class: "area", d: runs.map(run => `${run.points}V100H${run.from}Z`).join("")}),
    svg("path", {class: "line", d: runs.map(run => run.points).join("")}),
  ];
}

const box = {viewBox: "0 0 100 100", preserveAspectRatio: "none"};

/**
 * @param {Rates} rates
 * @param {(n: number) => string} format
 */
export function perSecond(rates, format) {
  const rate = rates.latest();
  return rate === undefined ? "–" : format(rate) + "/s";
}

/** @param {Rates} rates */
export function sparkline(rates) {
  return svg("svg", {...box, "class": "spark", "aria-hidden": "true"},
    svg("path", {class: "grid", d: "M0 100H100"}), curves(rates, ceiling(rates, 1000)));
}

/**
 * @param {string} title
 * @param {Rates} rates
 * @param {(n: number) => string} format
 * @param {number} [base]
 */
export function plot(title, rates, format, base = 1000) {
  const top = ceiling(rates, base);
  const peak = `peak ${format(Math.max(0, ...rates.steps.map(step => step.rate)))}/s`;
  return h("figure", {class: "card plot"},
    h("figcaption", {}, h("h2", {}, title), h("span", {class: "muted"}, peak), h("strong", {}, perSecond(rates, format))),
    h("div", {"class": "scale", "aria-hidden": "true"}, [top, top / 2, 0].map(n => h("span", {}, format(n)))),
    svg("svg", {...box, "role": "img", "aria-label": `${title} in the last minute, ${peak}`},
      svg("path", {class: "grid", d: "M0 0H100M0 50H100M0 100H100"}), curves(rates, top)),
    h("div", {"class": "times", "aria-hidden": "true"}, ["60 s ago", "30 s", "now"].map(text => h("span", {}, text))));
}
