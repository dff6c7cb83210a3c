// Package catalog is a part of the topicmesh server. It holds what the nodes of
// a cluster agree on, which is topics, routers and members, and the rules for
// changing it.
//
// Everything here is plain data. A [State] never changes once it is handed out,
// and neither does anything reached through it: callers must not write to the
// topics, routers and slices that it returns. A [Draft] derives the next State
// from [Command] values at a cost that does not grow with the catalog.
//
// The same commands give the same State on every node, so the package must know
// no clock, no random numbers, no files and nothing of Raft. Whoever proposes a
// command puts the ids, the time and the caps into it.
package catalog
