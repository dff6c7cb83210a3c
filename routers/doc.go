// Package routers is a part of the topicmesh server. It moves records after they
// have been committed: from topic to topic, and from node to node. It also keeps
// the engine's topics in line with the catalog.
//
// Both kinds of router are the same loop, in forward.go: ask the source for what
// lies beyond a vector, apply a rule to each batch, and hand the result to a log
// that leaves out whatever its own vector already covers. So forwarding can be
// repeated after any crash and over any path without making a duplicate, and the
// log is the only buffer.
//
// Between two nodes there are two links, one for each direction. The receiver
// dials, and says what it has of each topic and whose records it wants.
//
// The package knows the cluster only through the Cluster interface, and nothing
// of HTTP.
package routers
