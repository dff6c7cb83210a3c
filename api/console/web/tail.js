// Which of a topic's records are on show: the newest as they come, or a page that stands still.

import {call, read, topicPath} from "./api.js";

/** @typedef {import("./types.js").Item} Item */
/** @typedef {import("./types.js").Batch} Batch */

/**
 * A row of the tail. Skipped counts the seqs that the tail jumped to keep up.
 * @typedef {{record?: Item, gap?: import("./types.js").Tombstone, skipped?: number}} Entry
 */

/**
 * @typedef {object} Stretch
 * @property {Entry[]} entries newest first
 * @property {number} after the seq that it begins after
 * @property {number} through the last seq examined
 * @property {boolean} older the log has records before it
 * @property {string} cursor where it goes on
 * @property {number} lag
 */

export const pageRecords = 50;

/** The tail drops its oldest rows beyond either of these. */
const [mostEntries, mostCharacters] = [200, 8 << 20];

const waitMs = 25000;

/**
 * @param {Batch} batch
 * @returns {Entry[]}
 */
function entriesOf({records, tombstone}) {
  const entries = records.map(record => ({record})).reverse();
  return tombstone ? [...entries, {gap: tombstone}] : entries;
}

/**
 * Reads the page that follows a seq, or the last page if that is beyond the head.
 * @param {string} topic
 * @param {number} seq
 * @param {AbortSignal} signal
 * @returns {Promise<Stretch>}
 */
export async function pageAfter(topic, seq, signal) {
  /** @type {import("./types.js").Topic} */
  const {head_seq, earliest_seq, count} = await call("GET", topicPath(topic) + "?touch=false", {signal});
  // After deletes, as in a queue, the few records that are left may lie far back.
  const last = count <= pageRecords ? 0 : head_seq - pageRecords;
  const wanted = seq >= head_seq ? last : seq;
  // From 0, a tombstone covers all that is gone and not just its end.
  const after = wanted < earliest_seq ? 0 : wanted;
  const batch = await read(topic, {from_seq: after, limit: pageRecords, max_batch_bytes: mostCharacters}, signal);
  return {entries: entriesOf(batch), after, through: batch.next_from_seq, older: after > 0, cursor: batch.cursor, lag: batch.lag};
}

/**
 * Waits for more records and returns the stretch with them. It goes by cursor, so it
 * misses and repeats nothing if another node answers. But when records come faster
 * than anyone could read them it jumps to the newest, and says so.
 * @param {string} topic
 * @param {Stretch} stretch
 * @param {AbortSignal} signal
 * @returns {Promise<Stretch>}
 */
export async function advance(topic, stretch, signal) {
  if (stretch.lag > mostEntries) {
    const newest = await pageAfter(topic, Infinity, signal);
    if (newest.after > stretch.through) {
      const jump = {skipped: newest.after - stretch.through};
      return trimmed({...newest, after: stretch.after, older: stretch.older, entries: [...newest.entries, jump, ...stretch.entries]});
    }
  }
  const batch = await read(topic, {cursor: stretch.cursor, limit: mostEntries, wait_ms: waitMs}, signal);
  const anew = batch.tombstone !== null && batch.tombstone.reason === "recreated";
  const kept = anew ? {entries: [], after: 0, older: false} : stretch;
  return trimmed({...kept, entries: [...entriesOf(batch), ...kept.entries], through: batch.next_from_seq, cursor: batch.cursor, lag: batch.lag});
}

/**
 * @param {Stretch} stretch
 * @returns {Stretch}
 */
function trimmed(stretch) {
  let size = 0;
  const entries = stretch.entries.filter(({record}, i) => {
    size += record ? record.data.length : 0;
    return i === 0 || i < mostEntries && size <= mostCharacters;
  });
  if (entries.length === stretch.entries.length) {
    return stretch;
  }
  const seqs = entries.flatMap(({record}) => record ? [record.$seq] : []);
  return {...stretch, entries, after: Math.min(stretch.through + 1, ...seqs) - 1, older: true};
}
