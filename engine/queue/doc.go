// Package queue is a part of the topicmesh server. It has the rules by which a
// topic's records are leased as jobs, and the file that keeps leases across a
// restart.
//
// A [Table] knows only the jobs that have been handed out and are not finished.
// All the others wait in the log beyond its cursor, and cost it nothing. It has no
// lock, clock or goroutine, and knows nothing of other nodes. Its owner must:
//
//  1. make one call at a time;
//  2. before it acts for a worker, tell the Table the time with [Table.Advance], and
//     with [Table.Forget] what has left the log;
//  3. remove from the log what [Table.Ack] and [Table.Doomed] return, and then call
//     [Table.Drop], or [Table.Reinstate] if that failed.
package queue
