// Package archiver is a part of the topicmesh server. It keeps a node's records in
// an object store, and rebuilds an engine from one. Package archive has the objects.
//
// It follows topics as a router does, so the log is the only buffer and no write
// waits for the store unless it asks to. What has been uploaded is learnt from the
// store itself at each start, never from the node's disk: a crash, an old copy of
// the directory or a new location can only cause a record to be uploaded again.
//
// Of a topic that is mirrored to all, a node uploads what was written on it, with
// routers' copies of that. It uploads another node's records if an ack of its own
// depends on them, or if nobody else does. Of any other topic it uploads all it has.
// When a member departs, every node takes back what that one had not mirrored.
//
// The owner's duties, in order:
//
//  1. Open the engine with KeepDeletes.
//  2. New, and give the mesh Written as its OnWrite, and Inherit.
//  3. Start, once the node is a member, and before the mesh is started.
//  4. Close, after the mesh and before the engine.
package archiver
