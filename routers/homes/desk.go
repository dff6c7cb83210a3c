package homes

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/queue"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/frame"
)

// savePause keeps a disk that refuses leases from being asked at every call.
const savePause = time.Second

// desk is one queue during one home's time in office.
type desk struct {
	homes *Homes
	id    record.TopicID
	base  uint64
	log   *engine.Topic

	mu     sync.Mutex
	closed bool
	seated bool           // the earlier home, if any, has stopped
	entry  *catalog.Topic // as the last call saw it
	stats  engine.Stats   // likewise
	table  *queue.Table   // nil until the first call

	journal *queue.Journal // nil unless leases are durable
	hasFile bool
	saveAt  time.Time // set while saves fail: when to try again

	deletesSeen uint64        // as engine.Topic.Deletes counts
	absent      record.Vector // what a peer had and the mirror did not bring in time

	removals
	waiting
	moves
}

func newDesk(h *Homes, entry *catalog.Topic, log *engine.Topic) *desk {
	d := &desk{homes: h, id: entry.ID, base: entry.Numbers.Base, log: log, entry: entry}
	// Before the start, desks are opened for the queues that have a file, and no others.
	d.seated, d.hasFile, d.removed.L = d.base == 0, !h.started.Load(), &d.mu
	return d
}

func (d *desk) isFor(entry *catalog.Topic) bool {
	return d.homes.serves(entry) && entry.Numbers.Base == d.base
}

func (d *desk) close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.closed, d.journal = true, nil
	d.rouse()
}

// enter locks the desk and brings it up to date. Whatever it returns, leave must
// follow. Only a call that gives or ends leases needs the cluster's word.
func (d *desk) enter(leasing bool) error {
	d.mu.Lock()
	state, stands := d.homes.cluster.Standing()
	entry := state.TopicByID(d.id)
	if d.closed || !d.isFor(entry) {
		return errElsewhere
	}
	if leasing && entry.IsSharedQueue() {
		if d.seated = d.seated || d.homes.cluster.HasSucceeded(); !d.seated || !stands {
			return errElsewhere
		}
	}
	if err := d.configure(entry); err != nil {
		return err
	}
	return d.refresh()
}

func keepsLeases(config *catalog.Config) bool {
	return config.LeasesDurable && config.Durability != record.Ephemeral
}

func (d *desk) configure(entry *catalog.Topic) error {
	durable := keepsLeases(&entry.Config)
	if d.table == nil {
		if err := d.load(durable); err != nil {
			return err
		}
	}
	if maxDeliveries(&entry.Config) != maxDeliveries(&d.entry.Config) {
		d.table.Pardon()
	}
	switch d.entry = entry; {
	case durable && d.journal == nil:
		d.journal, d.hasFile = d.homes.files.Follow(d.id, d.table), true
	case !durable && d.hasFile:
		if d.journal != nil {
			d.journal.Stop()
		}
		d.journal, d.hasFile = nil, false
		d.homes.removeLeases(d.id)
	}
	return nil
}

func (d *desk) load(durable bool) error {
	table := queue.NewTable(d.log, d.base, rand.Uint64())
	if durable && d.hasFile {
		err := d.homes.files.Load(d.id, table)
		if damage, ok := errors.AsType[*frame.DamageError](err); ok {
			d.homes.log.Warn("some of a queue's leases are lost to damage; their jobs go out again",
				"topic", d.entry.Name, "file", damage.Path, "offset", damage.Offset, "problem", damage.Problem)
		} else if err != nil {
			return fmt.Errorf("%w: read the queue's leases: %w", engine.ErrStorageFailed, err)
		}
	}
	d.table = table
	return nil
}

// refresh tells the table the time, and what others have taken from the log.
func (d *desk) refresh() (err error) {
	var deleted record.Set
	if !d.removing { // or the desk's own delete would cost a search
		deleted, d.deletesSeen = d.log.Deletes(d.deletesSeen)
	}
	d.stats, err = d.log.Stats()
	d.table.Forget(d.stats.Earliest, deleted)
	d.table.Advance(d.homes.now().UnixMilli())
	return err
}

func (d *desk) counts() queue.Counts { return d.table.Counts(d.stats.Count) }

// leave saves the leases, starts what the call has made due, and unlocks the desk.
func (d *desk) leave() {
	journal, unsynced := d.journal, d.save()
	sync := unsynced && d.entry.Config.Durability == record.Fsync
	d.startMove()
	d.mu.Unlock()
	if sync {
		if err := journal.Sync(); err != nil {
			d.homes.log.Debug("could not sync a queue's leases; the next call writes them afresh", "error", err)
		}
	}
}

// save never fails a call: a lease that is lost costs a redelivery at most.
func (d *desk) save() (unsynced bool) {
	if d.journal == nil {
		return false
	}
	if !d.saveAt.IsZero() && d.homes.now().Before(d.saveAt) {
		d.journal.Skip()
		return false
	}
	unsynced, err := d.journal.Save()
	if err == nil {
		d.saveAt = time.Time{}
		return unsynced
	}
	if d.saveAt.IsZero() {
		d.homes.log.Warn("a queue's leases cannot be saved; until they can, a restart hands its jobs out again", "topic", d.entry.Name, "error", err)
	}
	d.saveAt = d.homes.now().Add(savePause)
	return false
}

func (d *desk) saveLast() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.journal == nil {
		return
	}
	_, err := d.journal.Save()
	if err == nil {
		err = d.journal.Sync()
	}
	if err != nil {
		d.homes.log.Warn("a queue's leases could not be saved; their jobs go out again", "topic", d.entry.Name, "error", err)
	}
}

// follow puts new settings in force.
func (d *desk) follow(entry *catalog.Topic) {
	d.mu.Lock()
	changed := d.entry != entry
	d.mu.Unlock()
	if changed {
		_ = d.enter(false) // the next call meets the same error
		d.rouse()
		d.leave()
	}
}

func (d *desk) count(ctx context.Context, have record.Vector) (Result, error) {
	err := d.enter(false)
	defer d.leave()
	if err == nil {
		err = d.catchUp(ctx, have, false)
	}
	if err != nil {
		return Result{}, err
	}
	return Result{Counts: d.counts()}, nil
}

// mirrorPatience bounds the wait for records that are on their way from a peer.
const mirrorPatience = 2 * time.Second

// catchUp waits, outside the desk, for the records that the caller's node has. For
// those that did not come, no later call waits again.
func (d *desk) catchUp(ctx context.Context, have record.Vector, leasing bool) error {
	if len(have) == 0 || d.log.Accounted().Join(d.absent).Covers(have) {
		return nil
	}
	awaited := slices.DeleteFunc(slices.Clone(have), func(p record.Point) bool { return p.Position <= d.absent.At(p.Stream) })
	d.leave()
	arrived := awaitRecords(ctx, d.log, awaited)
	err := d.enter(leasing)
	if !arrived && ctx.Err() == nil {
		d.absent = d.absent.Join(awaited)
	}
	return err
}

// awaitRecords reports whether the log comes to account for all of goal in time.
func awaitRecords(ctx context.Context, log *engine.Topic, goal record.Vector) bool {
	for deadline := time.Now().Add(mirrorPatience); ; {
		stats, err := log.Stats()
		if log.Accounted().Covers(goal) {
			return true
		}
		if err != nil || ctx.Err() != nil || time.Now().After(deadline) {
			return false
		}
		// A delete accounts for a record too, and does not move the head.
		soon, cancel := context.WithTimeout(ctx, retryPause)
		err = log.Wait(soon, stats.Head)
		if cancel(); errors.Is(err, engine.ErrClosed) {
			return false
		}
	}
}
