package engine

import (
	"cmp"
	"log/slog"
	"runtime"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// Options configure an Engine. Only Dir and Member are required.
type Options struct {
	Dir    string
	Member record.MemberID // the origin of what is appended here
	Logger *slog.Logger

	Shards     int   // WAL files for each class; default: the cores, at most 8
	CacheBytes int64 // for reading segments; default: 128 MiB

	// The caps. Zero lifts one.
	MaxEphemeralBytes int64 // memory held by all ephemeral topics
	MaxTotalBytes     int64 // bytes of all live records
	MaxKeys           int   // idempotency keys that are remembered

	// KeepDeletes has every topic remember its deletes as a mirrored one does, for
	// a follower that is not a peer.
	KeepDeletes bool

	// Catalog returns what to stamp on a batch as its CatalogIndex and Stale.
	Catalog func() (index uint64, stale bool)
	// Progress is told how far Open has come, from 0 to 1.
	Progress func(done float64)
	// OnSync is told how long each sync of the WAL took.
	OnSync func(time.Duration)

	// For tests. The defaults are the real disk, clock and kernel.
	FS     vfs.FS
	Now    func() time.Time
	BootID string

	sizes sizes
}

// sizes are the thresholds that tests shrink, to reach every path with little data.
type sizes struct {
	block      int64      // a block of the tail is closed at this footprint
	segment    int64      // a segment is sealed at the first checkpoint past this
	checkpoint int64      // a checkpoint starts at this much unsaved data
	backlog    int64      // writers wait beyond this much
	ballast    int64      // disk space held back for when the disk fills
	reserve    record.Seq // how far a log may run ahead of the snapshot
	manual     bool       // no janitor: the test sweeps and checkpoints
}

var defaultSizes = sizes{
	block: 64 << 10, segment: 8 << 20, checkpoint: 24 << 20, backlog: 64 << 20, ballast: 8 << 20, reserve: 1 << 24,
}

func (o Options) withDefaults() Options {
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	o.Shards = cmp.Or(o.Shards, min(runtime.GOMAXPROCS(0), 8))
	o.CacheBytes = cmp.Or(o.CacheBytes, 128<<20)
	o.FS = cmp.Or(o.FS, vfs.OS)
	o.BootID = cmp.Or(o.BootID, vfs.BootID())
	o.sizes = cmp.Or(o.sizes, defaultSizes)
	if o.Now == nil {
		o.Now = time.Now
	}
	if o.Catalog == nil {
		o.Catalog = func() (uint64, bool) { return 0, false }
	}
	if o.Progress == nil {
		o.Progress = func(float64) {}
	}
	return o
}
