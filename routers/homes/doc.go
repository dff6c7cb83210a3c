// Package homes is a part of the topicmesh server. It serves the queues whose home
// is this node, and passes the calls for every other queue to its home.
//
// It promises that:
//   - a call works on any node, and waits for a successor if the home is lost;
//   - a home leases and finishes jobs only while the cluster says that no other can;
//   - the node that passed a call on shows its effect, and a claim through a node
//     sees the jobs that that node has;
//   - a job leaves for the dead-letter topic only once it is safe there;
//   - a node whose storage has failed gives its queues to one whose storage works;
//   - a queue on which no call waits costs no goroutine and no open file.
//
// Whether a caller may make a call is for the node that takes it to check. The
// package knows nothing of HTTP or of keys.
//
// The owner calls [New] before the cluster starts, [Homes.Start] once the routers
// run, and [Homes.Close] before it closes either of them or the engine.
//
// The lock order is Homes.mu, desk.mu, then the engine's and the cluster's.
package homes
