package archiver

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/archive"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/objstore"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// Options configure an Archiver.
type Options struct {
	Engine *engine.Engine
	Store  objstore.Store
	Self   record.MemberID
	// Catalog returns the catalog as this node has applied it.
	Catalog func() *catalog.State
	// Leads says whether this node is the one to sweep the store. It may be true on
	// several at once.
	Leads func() bool
	// Free returns the bytes that are left on the engine's disk.
	Free     func() (int64, error)
	Heritage archive.Heritage // of a restored node
	Logger   *slog.Logger

	pace pace
}

// pace is the intervals that tests shorten.
type pace struct {
	gather time.Duration // a change that nobody waits for is uploaded after this
	hurry  time.Duration // packs are at least this far apart, however many wait
	tick   time.Duration // for what sends no signal
	retry  time.Duration // the first pause after a failure; it grows to 32 times this
	pin    time.Duration // how long retention keeps bytes for an upload that nobody waits for
	review time.Duration // between looks at what other nodes have stored, and sweeps
}

var defaultPace = pace{
	gather: time.Second, hurry: 100 * time.Millisecond, tick: 250 * time.Millisecond,
	retry: 50 * time.Millisecond, pin: time.Minute, review: time.Minute,
}

const (
	// startLimit bounds the wait for the store before the node turns ready, and
	// closeLimit the last uploads.
	startLimit = 1500 * time.Millisecond
	closeLimit = 1500 * time.Millisecond
)

// Archiver is one node's part in the archive. It is safe for concurrent use.
//
// The lock order is Archiver.mu, then the engine's.
type Archiver struct {
	Options
	store  *metered
	topics sync.Map // record.TopicID to *topic

	ctx     context.Context // ends at Close
	cancel  context.CancelFunc
	workers sync.WaitGroup
	wake    chan struct{} // there may be something to upload
	ask     chan struct{} // a survey is wanted
	claimed chan struct{} // closed once the location is known to be this cluster's
	closing chan struct{}
	flushed chan struct{} // closed when the uploader has ended
	close   func()

	mu      sync.Mutex
	started bool
	queue   []*topic        // those with changes that no pack has taken yet
	behind  map[*topic]bool // those, and the ones in the pack that is on its way
	asking  map[*topic]bool // those with streams to upload once the store has been surveyed
	hurried bool            // somebody waits for the next pack

	epoch        int
	catalogIndex uint64    // of the newest catalog in the store
	catalogSince time.Time // when the catalog got ahead of it, or zero
	heirsOwed    bool
	failure      error
	skipped      uint64
	badObjects   int
}

// New returns an Archiver that takes note of writes, and does no more until Start.
func New(options Options) *Archiver {
	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	options.pace = cmp.Or(options.pace, defaultPace)
	a := &Archiver{
		Options: options, store: &metered{Store: options.Store},
		wake: make(chan struct{}, 1), ask: make(chan struct{}, 1),
		claimed: make(chan struct{}), closing: make(chan struct{}), flushed: make(chan struct{}),
		behind: map[*topic]bool{}, asking: map[*topic]bool{},
	}
	a.ctx, a.cancel = context.WithCancel(context.Background())
	a.close = sync.OnceFunc(a.shutDown)
	return a
}

// Start begins to upload. It waits only briefly for the store, to learn whether the
// node may go on with its streams, since a new stream is always safe.
func (a *Archiver) Start(ctx context.Context) {
	var resuming []*topic
	for _, log := range a.Engine.Topics() {
		t := a.topic(log)
		if a.touch(t); log.MayResume() {
			resuming = append(resuming, t)
		}
	}
	a.mu.Lock()
	a.started = true
	a.mu.Unlock()
	state := a.Catalog()
	a.workers.Go(a.runSurveys)
	a.workers.Go(a.runUploads)
	a.workers.Go(a.runSweeps)
	a.workers.Go(func() { a.runWatch(state) })
	if len(resuming) == 0 {
		return
	}

	ctx, cancel := context.WithTimeout(ctx, startLimit)
	defer cancel()
	for !isClosed(a.claimed) && a.Stats().Err == nil && sleep.For(ctx, 5*time.Millisecond) {
	}
	for _, t := range resuming {
		// A position that the store has must never name another record.
		if !isClosed(a.claimed) || a.storeIsAhead(t) {
			t.log.EndStream()
		}
	}
}

func (a *Archiver) storeIsAhead(t *topic) bool {
	a.mu.Lock()
	stored := t.stored
	a.mu.Unlock()
	if len(stored) == 0 {
		return false
	}
	held := t.log.Vector()
	for _, s := range t.log.Streams() {
		if s.Origin == a.Self && s.Route.Router == 0 && lastOf(stored[s.ID]) > held.At(s.ID) {
			return true
		}
	}
	return false
}

// Close uploads what it can in a moment, and stops. Those who still wait then get
// engine.ErrClosed.
func (a *Archiver) Close() { a.close() }

func (a *Archiver) shutDown() {
	close(a.closing)
	a.mu.Lock()
	hopeful := a.started && a.failure == nil
	a.mu.Unlock()
	if hopeful {
		select {
		case <-a.flushed:
		case <-time.After(closeLimit):
		}
	}
	a.cancel()
	a.workers.Wait()
	if left := a.Stats().LagRecords; left > 0 {
		a.Logger.Warn("records that are not in the archive yet are uploaded after the next start", "records", left)
	}
}

// insist repeats an attempt until it succeeds, and reports false if the Archiver
// was closed first.
func (a *Archiver) insist(attempt func() error) bool {
	for wait := a.pace.retry; ; wait = min(2*wait, 32*a.pace.retry) {
		err := attempt()
		if a.ctx.Err() != nil {
			return false
		}
		if a.setFailure(err); err == nil {
			return true
		}
		if errors.Is(err, archive.ErrForeign) {
			wait *= 8 // it takes an operator
		}
		if !sleep.For(a.ctx, wait) {
			return false
		}
	}
}

// setFailure logs when the store starts and stops failing, and not in between.
func (a *Archiver) setFailure(err error) {
	a.mu.Lock()
	was := a.failure
	a.failure = err
	a.mu.Unlock()
	switch {
	case err == nil && was != nil:
		a.Logger.Info("the archive works again")
	case err != nil && (was == nil || errors.Is(err, archive.ErrForeign) != errors.Is(was, archive.ErrForeign)):
		a.Logger.Error("nothing can be archived or confirmed as archived; trying again", "error", err)
	}
}

func isClosed(c chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func lastOf(ranges record.Ranges) record.Position {
	if len(ranges) == 0 {
		return 0
	}
	return ranges[len(ranges)-1].Last
}
