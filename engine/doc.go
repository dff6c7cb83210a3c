// Package engine is a part of the topicmesh server: the topics of one node. It
// knows nothing of HTTP, Raft or peers, and reaches the disk only through vfs.
//
// A topic's log is its segments followed by a tail in memory. Direct writes,
// this node's and its peers', are logged in the WAL of the topic's class; routers'
// copies go straight to the end of the topic's newest segment. A checkpoint moves
// every tail into segments, writes a snapshot that lists them, and frees the WAL.
// Recovery is the reverse: the snapshot, then whatever the WAL and the ends of
// the segments hold beyond it, merged by seq.
//
// Removing a record takes two steps. Retention moves the log's front and a delete
// adds to a set of positions, and from then on readers do not see it. The bytes
// go later, once no router still needs them.
//
// The owner's duties, in order:
//
//  1. Open, with the directory locked against other processes.
//  2. Define and Drop topics to match the catalog, and set routers' bookmarks.
//  3. AllowReclaim, and ResumeStreams once the peers have been asked.
//  4. Close, after all callers have stopped.
//
// The lock order is Engine.defineMu, Engine.checkpointMu, Topic.commitMu,
// Topic.upkeepMu, Topic.mu, Engine.mu.
package engine
