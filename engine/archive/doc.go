// Package archive is a part of the topicmesh server. It defines the objects that
// hold a cluster's records in an object store, reads them back, and removes those
// that are dead. It knows the catalog only as bytes with an index, and nothing of
// the engine's files, of peers or of HTTP.
//
// A location has three kinds of object, and none is ever overwritten:
//
//	claims/<epoch>            the cluster that the location belongs to
//	packs/<writer>-<number>   records, what is known about them, perhaps the catalog
//	ledgers/<id>-a and -b     all that the packs so far have said, in two copies
//
// Everything that an object says stays true for good, and what several say merges
// in any order. So writers need no lock: the worst that two can do is to store a
// record twice, and reading leaves out the repeat by its stream and position.
//
// Each writer numbers its packs from 1, and stores one only when the one before it
// is stored. A pack is removed only after a ledger has named it as retired. Any
// other number that is left out is therefore a missing object.
package archive
