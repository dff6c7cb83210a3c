// Package record is a part of the topicmesh server. It defines what is stored
// and sent: identities, records, batches, vectors and ranges of positions, with
// their byte encodings.
//
// Everything here is plain data. It knows nothing of files, sockets or clocks.
package record
