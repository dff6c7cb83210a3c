// Numbers and times as people read them.

/** @param {number} n */
export const count = n => n.toLocaleString("en-US");

/**
 * @param {number} n
 * @param {string} noun
 */
export const counted = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;

/**
 * @param {number} n
 * @param {number} step
 * @param {string[]} units
 */
function scaled(n, step, units) {
  let unit = 0;
  for (; n >= step && unit < units.length - 1; unit++) {
    n /= step;
  }
  return Number(n.toFixed(n < 100 ? 1 : 0)) + units[unit];
}

/** @param {number} n */
export const short = n => scaled(n, 1000, ["", "k", "M", "G", "T"]);

/** @param {number} n */
export const bytes = n => scaled(n, 1024, [" B", " KiB", " MiB", " GiB", " TiB"]);

/** @type {[string, number][]} */
const spans = [["d", 86400000], ["h", 3600000], ["min", 60000], ["s", 1000]];

/** @param {number} ms */
export function span(ms) {
  const [unit, size] = spans.find(([, least]) => ms >= least) || ["ms", 1];
  return `${Number((ms / size).toFixed(1))} ${unit}`;
}

/**
 * The local time, with the day unless that is today.
 * @param {number} ms
 */
export function moment(ms) {
  const date = new Date(ms);
  const time = date.toLocaleTimeString("en-GB");
  return date.toDateString() === new Date().toDateString() ? time : `${date.toLocaleDateString("sv")} ${time}`;
}

/**
 * Cuts the middle out of a long name, since names tend to differ at either end.
 * @param {string} name
 * @param {number} most
 */
export function clip(name, most) {
  const head = Math.floor(most / 2);
  return name.length <= most ? name : `${name.slice(0, head)}…${name.slice(head + 1 - most)}`;
}

/** @param {string} text */
export const sentence = text => text.charAt(0).toUpperCase() + text.slice(1) + (/[.?]$/.test(text) ? "" : ".");
