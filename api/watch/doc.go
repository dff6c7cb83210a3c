// Package watch is a part of the topicmesh server. It follows topics for readers
// that stay connected, and keeps the sessions that they come back to.
//
// A watcher has no queue: the log is its buffer, and it reads the next batch only
// once it has sent the last. One that stalls therefore holds one batch and delays
// nobody. Watchers that stand at the same place share the read and its encoding.
//
// A place is a cursor, so it means the same on every node. An event's id holds the
// place in each topic, and a session's definition is passed to the peers, so that
// any node can go on where another stopped.
//
// The package makes the JSON of events but knows nothing of HTTP, WebSockets or
// keys. No lock in it is held while another is taken, but for Sessions.mu.
package watch
