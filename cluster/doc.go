// Package cluster is a part of the topicmesh server. It keeps the catalog the
// same on every node through Raft, and forms, grows and mends the cluster. It
// knows nothing of records.
//
// It promises that:
//   - a change works on any node, is applied once, and returns after the calling
//     node and every reachable one have applied it;
//   - without a majority a change fails within three seconds, while
//     [Cluster.Catalog] goes on giving what was last applied, across restarts too;
//   - a node without a secret opens no port, and runs the same code as the only voter.
//
// The caller's duties, in order: lock the data directory; [Open]; bring its own
// state in line with [Cluster.Catalog]; [Cluster.Handle] its services;
// [Cluster.Start]; wait for [Cluster.Joined] while watching [Cluster.Failed];
// and at last [Cluster.Close].
//
// Raft knows a server by its member id, which also serves as its address. Where a
// member is at present comes from gossip, so addresses can change with no quorum.
package cluster
