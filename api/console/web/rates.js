// Turns counters into rates. The server keeps no history, so a plot holds only what
// this page has seen.

/** How far back a plot goes. */
export const windowMs = 60000;

/** Readings further apart than this say too little of the time between them. */
const longestStepMs = 15000;

/** Readings closer than this would make one record a spike. */
const shortestStepMs = 500;

/** @typedef {{from: number, to: number, rate: number}} Step a rate per second, between two times */

/** One counter's rates, oldest first. */
class Series {
  constructor() {
    /** @type {Step[]} */
    this.steps = [];
    /**
     * Each node counts for itself, and behind a load balancer any may answer.
     * @type {Map<string, {at: number, value: number}>}
     */
    this.readings = new Map();
    this.touched = 0;
  }

  /**
   * Takes a reading. One that is below the last, as after a restart, starts afresh.
   * @param {string} node
   * @param {number} value
   */
  count(node, value) {
    const at = this.touched = performance.now();
    const last = this.readings.get(node);
    if (last && at - last.at < shortestStepMs) {
      return;
    }
    this.readings.set(node, {at, value});
    this.steps = this.steps.filter(step => step.to > at - windowMs);
    if (last && value >= last.value && at - last.at <= longestStepMs) {
      const from = Math.max(last.at, ...this.steps.slice(-1).map(step => step.to));
      this.steps.push({from, to: at, rate: (value - last.value) * 1000 / (at - last.at)});
    }
  }

  /** The newest rate, unless it is out of date. */
  latest() {
    const step = this.steps[this.steps.length - 1];
    return step && performance.now() - step.to < longestStepMs ? step.rate : undefined;
  }
}

/** @type {Map<string, Series>} */
const all = new Map();

setInterval(() => {
  for (const [name, series] of all) {
    if (performance.now() - series.touched > windowMs) {
      all.delete(name);
    }
  }
}, windowMs);

/**
 * Returns the series of this name, which outlives a change of page.
 * @param {string} name
 */
export function seriesOf(name) {
  const series = all.get(name) || new Series();
  all.set(name, series);
  return series;
}

/**
 * The records that a topic's log takes, by direct write, mirror or router.
 * @param {string} topic
 */
export const recordsOf = topic => seriesOf("topic " + topic);

/** @typedef {Series} Rates */
