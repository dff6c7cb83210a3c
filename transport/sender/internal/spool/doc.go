// Package spool is a part of the topicmesh server's sender. It is a bounded queue of
// frames, in memory or in a slot on disk, that gives each frame up only when told to.
//
// It never blocks but for the disk, starts no goroutine, and knows nothing of what
// a frame holds. Its methods may be called from any goroutine. The caller's duties:
//
//  1. Trim frames in the order in which Read gave them.
//  2. Call Tidy now and then, and pass on the damage that it returns.
//  3. Call Sync as often as a loss of power must be survived.
//  4. Close it once nothing else uses it.
//
// A slot holds:
//
//	lock                  locked by the one process that may use the slot
//	pid                   who that is
//	previous              the node that gave the latest ack
//	<16 hex digits>.seg   segments, numbered in a row; see format.go
//	damaged/, rejected/   what was set aside
//	.failed               why the slot could not be drained
package spool
