// Package peer is a part of the topicmesh server. It carries the traffic between
// nodes: any number of named services on one [Port].
//
// Every connection is mutual TLS 1.3 under [Keys] that both ends derive from the
// cluster's secret, so without the secret nothing is read or written. A versioned
// [Hello] follows, in which the two ends say which cluster and member they are
// and whom they expect. An address that has changed hands thus never leads to the
// wrong node.
//
// The package does not know who the members are. Its caller finds their
// addresses and decides whom to admit.
package peer
