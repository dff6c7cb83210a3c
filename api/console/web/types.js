// The API's replies, as far as the console reads them.

/**
 * @typedef {object} Member
 * @property {string} name
 * @property {string} url
 * @property {"leader" | "voter" | "nonvoter"} role
 * @property {"alive" | "suspect" | "dead" | "left"} status
 * @property {string} version
 */

/** @typedef {{cluster_id: string, node: string, leader: string | null, nodes: Member[]}} Cluster */

/**
 * One direction between two nodes, for one topic or for all.
 * @typedef {object} Link
 * @property {string} source_node
 * @property {string} dest_node
 * @property {"running" | "held" | "disconnected" | "unknown"} state
 * @property {number | null} lag_records
 * @property {number | null} lag_ms
 * @property {boolean} [relayed]
 */

/**
 * @typedef {object} Extent
 * @property {string} topic
 * @property {"log" | "queue"} type
 * @property {number} head_seq
 * @property {number} earliest_seq
 * @property {number} count
 * @property {number} bytes
 */

/** @typedef {Extent & {durability: string}} TopicRow */

/** @typedef {Record<string, string | number | boolean | null>} Settings */

/** @typedef {{ready: number, in_flight: number, dead_lettered: number, home: string, estimated?: boolean}} Queue */

/** @typedef {Extent & {config: Settings, last_write_ts: number | null, queue?: Queue}} Topic */

/**
 * @typedef {object} Router
 * @property {string} router
 * @property {string} source
 * @property {string} dest
 * @property {string | null} source_node
 * @property {string | null} dest_node
 * @property {string[] | null} filter
 * @property {string} guarantee
 * @property {"running" | "held"} state
 * @property {string | null} held_reason
 * @property {number} lag
 * @property {number} forwarded_total
 * @property {number} hop_capped_total
 */

/**
 * A record. Data and meta are JSON text, exactly as stored.
 * @typedef {object} Item
 * @property {number} $seq
 * @property {number} $ts
 * @property {string} [$tag]
 * @property {string} [$node]
 * @property {{id: string, node: string, ts: number}} $origin
 * @property {string} data
 * @property {string} [meta]
 */

/** @typedef {{gap_from: number, gap_to: number, reason: string, missed_estimate: number}} Tombstone */

/**
 * @typedef {object} Batch
 * @property {Item[]} records
 * @property {Tombstone | null} tombstone
 * @property {number} next_from_seq
 * @property {number} head_seq
 * @property {number} earliest_seq
 * @property {number} lag
 * @property {boolean} caught_up
 * @property {string} cursor
 */

/**
 * Only the first three are there while the node replays its log.
 * @typedef {object} Metrics
 * @property {number} topics_uptime_ms
 * @property {number} topics_ready
 * @property {number} topics_recovery_progress
 * @property {number} [topics_topics]
 * @property {number} [topics_routers]
 * @property {number} [topics_routers_held]
 * @property {number} [topics_records_live]
 * @property {number} [topics_bytes_live]
 * @property {number} [topics_disk_full]
 * @property {number} [topics_wal_read_only]
 * @property {number} [topics_wal_bytes_written_total]
 * @property {number} [topics_archive_healthy]
 * @property {number} [topics_topic_metrics_truncated]
 * @property {{topic: string, value: number}[]} [topics_topic_head_seq]
 */

/**
 * A reply, with the name of the node that gave it.
 * @template T
 * @typedef {T & {answeredBy: string}} Answered
 */

/**
 * What a page is given. It draws into root until signal aborts.
 * @typedef {object} Visit
 * @property {HTMLElement} root
 * @property {AbortSignal} signal
 * @property {URLSearchParams} query
 * @property {import("./feed.js").Feed<Cluster>} cluster
 */

export {};
