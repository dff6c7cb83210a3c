// The live tail, with the means to pause it and page through the log.

import {h, show} from "./dom.js";
import {Feed, follow} from "./feed.js";
import {counted, sentence} from "./format.js";
import {verbatim} from "./forms.js";
import {button, empty, loading, status} from "./parts.js";
import {rowOf} from "./record-rows.js";
import {advance, pageAfter, pageRecords} from "./tail.js";

/** @typedef {import("./tail.js").Stretch} Stretch */

/** The pause between two reads, which bounds the work that a busy topic makes. */
const everyMs = 250;

/**
 * @param {import("./tail.js").Entry} entry
 * @param {string} wanted in lower case
 */
function matches({record}, wanted) {
  return !record || !wanted || [record.data, record.meta, record.$tag, record.$node].some(text => text && text.toLowerCase().includes(wanted));
}

/**
 * @param {AbortSignal} signal
 * @param {import("./types.js").Topic} topic
 */
export function tailCard(signal, {topic, type}) {
  let live = true;
  /**
   * The seq after which the next read starts afresh, if it is to.
   * @type {number | undefined}
   */
  let seek = Infinity;

  /** @type {Feed<Stretch>} */
  const feed = new Feed(signal, everyMs, async round => {
    if (seek === undefined && feed.value) {
      return live ? advance(topic, feed.value, round) : feed.value;
    }
    return pageAfter(topic, seek || 0, round);
  });
  feed.listen(signal, () => {
    seek = feed.failure ? seek : undefined;
  });

  /**
   * @param {boolean} following
   * @param {number} [after]
   */
  function go(following, after) {
    live = following;
    seek = after === undefined ? seek : Math.max(0, after);
    feed.refresh();
    draw();
  }

  const filter = h("input", {...verbatim, "type": "search", "id": "filter", "placeholder": "Find", "aria-label": "Find in these records", "oninput": draw});
  const seq = h("input", {"type": "number", "name": "seq", "min": 0, "required": true, "placeholder": "Seq", "aria-label": "Seq to go to"});
  const jump = h("form", {}, seq, h("button", {}, "Go"));
  jump.addEventListener("submit", event => {
    event.preventDefault();
    go(false, seq.valueAsNumber - 1);
  });
  const [top, list, bottom] = [h("div", {class: "top"}), h("div"), h("div", {class: "pager"})];
  // Opening a record pauses the tail, or the record would be pushed out of sight.
  list.addEventListener("toggle", event => live && event.target instanceof HTMLDetailsElement && event.target.open && go(false), true);

  /** @param {Stretch} stretch */
  function drawRows({entries, older}) {
    const shown = entries.filter(entry => matches(entry, filter.value.toLowerCase()));
    const old = list.querySelector("ol");
    if (shown.length > 0) {
      const rows = old || h("ol", {"class": "records", "aria-label": "Records, newest first"});
      show(list, rows);
      show(rows, shown.map(rowOf));
    } else if (entries.length > 0) {
      show(list, empty("No record here matches", `The search covers only the ${counted(entries.length, "record")} in the tail.`));
    } else if (older) {
      show(list, empty("No records in this part of the log", "They have been deleted. Older ones may be left."));
    } else {
      show(list, empty(type === "queue" ? "No jobs" : "No records", live ? "Whatever is written to this topic appears here at once." : "Resume the tail to see new ones."));
    }
  }

  function draw() {
    const {value: stretch, failure} = feed;
    show(top,
      h("h2", {}, "Tail"),
      failure ? status("retrying", "bad") : live ? status("live", "good") : status("paused", "plain"),
      failure && h("span", {"class": "muted", "data-key": "why"}, sentence(failure.message)),
      button(live ? "Pause" : "Resume", () => live ? go(false) : go(true, Infinity), {class: "small", id: "pause"}));
    if (!stretch) {
      show(list, loading());
      return;
    }
    drawRows(stretch);
    show(bottom, (stretch.older || !live && stretch.lag > 0) && [
      button("Newer", () => go(false, stretch.through), {disabled: live || stretch.lag === 0}),
      button("Older", () => go(false, stretch.after - pageRecords), {disabled: !stretch.older}),
      button("Oldest", () => go(false, 0), {disabled: !stretch.older}),
    ]);
  }

  follow(signal, [feed], draw);
  return {
    element: h("section", {class: "card tail"}, top, h("div", {class: "tools"}, filter, jump), list, bottom),
    /** Forgets the rows, which a delete may have made wrong. */
    restart: () => go(true, Infinity),
  };
}
