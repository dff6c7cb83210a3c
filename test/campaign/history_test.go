package campaign

import (
	"fmt"
	"time"

	"github.com/topicmesh/topicmesh/transport/qwp"
)

// history is all that the clients did and saw. Its times count from the start.
type history struct {
	topics   []topic // a source comes before its dests
	writes   []write // by number
	deletes  []deletion
	readings []*reading
	leases   []lease
	wipes    []wipe
	moves    []move          // in order
	starts   []time.Duration // of nodes' processes
}

type topicKind int

const (
	plain       topicKind = iota // holds what was written, less what was deleted
	copies                       // a router's dest
	capped                       // may drop anything, with a tombstone
	consumed                     // its reader deletes what it has had
	queue                        // its workers finish every job
	deadLetters                  // of the queue that is its source
)

type topic struct {
	name   string
	kind   topicKind
	source string
	picky  bool // its router takes only the picked writes
}

// picked says which writes get the tag that a router's filter looks for.
func picked(write int) bool { return write%3 == 0 }

// record names a record by its write's number and its index there.
type record struct{ write, index int32 }

func (r record) String() string { return fmt.Sprint(r.write, "/", r.index) }

// disk is a node's data directory from one wipe to the next. Zero means unknown.
type disk struct {
	node  string
	wipes int
}

type level string

const (
	local   level = "local"
	quorum  level = "quorum"
	archive level = "archive"
)

type outcome int

const (
	unknown outcome = iota
	acked
	refused // it is sure to have had no effect
)

// call is an append or a delete, from its first try to its last.
type call struct {
	level        level
	outcome      outcome
	by           disk // that acknowledged it
	began, ended time.Duration
}

type write struct {
	call
	topic string
	size  int
	// lane is shared by writes that must stay in the order of their numbers: those of
	// one sender, or those that one process took from one writer at the first try.
	lane   string
	framed bool // a sender's
	twins  bool // more than one node may have taken it
}

// deletion is a delete of all records of one write, by their tag.
type deletion struct {
	call
	write int
}

type readingKind int

const (
	staying  readingKind = iota // follows one disk by seq
	hopping                     // follows by cursor, on any node
	final                       // all that a node holds at the end
	restored                    // all that a node restored from the archive holds
)

// reading is what one reader had of one topic, in order.
type reading struct {
	topic      string
	kind       readingKind
	disk       disk // unless it hops
	sightings  []sighting
	tombstones []string
	told       bool     // since the last sighting
	garbled    []string // records that no writer would make
}

func (r *reading) String() string {
	return fmt.Sprintf("the %s reader of %s %v", [...]string{"staying", "hopping", "final", "restored"}[r.kind], r.topic, r.disk)
}

type sighting struct {
	record
	stream uint64 // a hash of that part of $origin.id; twins differ in it
	seq    uint64
	told   bool // a tombstone came just before it
	*page
}

// page is where and when a read was made.
type page struct {
	from            disk
	asked, answered time.Duration
}

// lease is one delivery of a job.
type lease struct {
	record
	number      uint64 // its $seq in the claim, which differs from home to home
	from, until time.Duration
	// gaveUp is when its worker sent an ack or a nack, and finished when an ack was
	// confirmed. Each is zero for never.
	gaveUp, finished time.Duration
	done             bool // its worker sent an ack
}

// move is a new connection of a sender's.
type move struct {
	level level // which names the sender
	at    time.Duration
	asked qwp.Follows
}

// wipe is the loss of a disk.
type wipe struct {
	disk     disk
	caughtUp time.Duration // every node had all that was written before this
	at       time.Duration
}
