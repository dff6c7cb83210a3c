// Keeps a value fresh by asking for it again and again.

import {failureOf} from "./api.js";

/** The pause after a failure. */
const retryMs = 1000;

/**
 * One request at a time, and none while the tab is hidden: a browser allows a node
 * only six connections for all tabs together. A failure keeps the last value.
 * @template T
 */
export class Feed {
  /**
   * @param {AbortSignal} signal ends the feed
   * @param {number} everyMs the pause after each answer
   * @param {(signal: AbortSignal) => Promise<T>} load
   */
  constructor(signal, everyMs, load) {
    /** @type {T | undefined} */
    this.value = undefined;
    /** @type {import("./api.js").Failure | undefined} */
    this.failure = undefined;
    /** When the value came. */
    this.at = 0;
    /** @private */
    this.changes = new EventTarget();
    /** @private */
    this.round = new AbortController();

    signal.addEventListener("abort", () => this.refresh());
    document.addEventListener("visibilitychange", () => this.refresh(), {signal});
    // Not at once, so that load may refer to the feed.
    queueMicrotask(() => this.run(signal, everyMs, load));
  }

  /**
   * Calls listener after each answer or failure, until signal aborts.
   * @param {AbortSignal} signal
   * @param {() => void} listener
   */
  listen(signal, listener) {
    this.changes.addEventListener("change", listener, {signal});
  }

  /** Drops the request under way, if there is one, and asks again now. */
  refresh() {
    this.round.abort();
  }

  /**
   * @private
   * @param {AbortSignal} signal
   * @param {number} everyMs
   * @param {(signal: AbortSignal) => Promise<T>} load
   */
  async run(signal, everyMs, load) {
    while (!signal.aborted) {
      this.round = new AbortController();
      const round = this.round.signal;
      if (!document.hidden) {
        await this.ask(round, load);
      }
      await pause(round, this.failure || document.hidden ? retryMs : everyMs);
    }
  }

  /**
   * @private
   * @param {AbortSignal} round
   * @param {(signal: AbortSignal) => Promise<T>} load
   */
  async ask(round, load) {
    let outcome;
    try {
      outcome = {value: await load(round), failure: undefined, at: Date.now()};
    } catch (caught) {
      outcome = {failure: failureOf(caught)};
    }
    if (!round.aborted) {
      Object.assign(this, outcome);
      this.changes.dispatchEvent(new Event("change"));
    }
  }
}

/**
 * @param {AbortSignal} signal cuts the pause short
 * @param {number} ms
 */
function pause(signal, ms) {
  return new Promise(resolve => {
    setTimeout(resolve, signal.aborted ? 0 : ms);
    signal.addEventListener("abort", resolve);
  });
}

/**
 * Draws now, and again whenever one of the feeds changes.
 * @param {AbortSignal} signal
 * @param {Feed<any>[]} feeds
 * @param {() => void} draw
 */
export function follow(signal, feeds, draw) {
  for (const feed of feeds) {
    feed.listen(signal, draw);
  }
  draw();
}
