// Package store is a part of the topicmesh server. It owns the files in which a
// node keeps its identity and its catalog:
//
//	identity             the member id, the name and the cluster id
//	catalog/raft.db      Raft's log, term and vote
//	catalog/snapshot-N   the whole catalog as of log entry N
//	catalog/applied      the last entry that this node has applied
//
// Raft applies nothing until it has a leader, and a node must serve its topics
// without one. So the applied catalog is kept here too, as the newest snapshot at
// or below the applied index plus the log entries from there to that index.
// Keeping it up to date overwrites one sector, whatever the catalog's size.
//
// [Open] verifies every byte that it relies on. It gives either exactly the
// catalog that was last applied or an error that names the file, never an older
// or an empty one, and it changes nothing in a directory that it refuses.
package store
