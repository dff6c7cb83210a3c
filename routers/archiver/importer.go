package archiver

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/archive"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/routers"
)

const (
	// twinSlack is how much later than its twin a write may have reached its
	// uploader, beyond the key's window, and still be recognised.
	twinSlack = 10 * time.Minute
	// progressEvery paces the log lines of a long restore.
	progressEvery = 10 * time.Second
)

// importer puts records into a new engine as if peers brought them, so that the
// engine itself leaves out repeats, hides twins and remembers keys and senders.
//
// The engine's clock is set to each batch's old time. A record so keeps its $ts, and
// expires when it would have.
type importer struct {
	engine   *engine.Engine
	state    *catalog.State
	log      *slog.Logger
	rejoins  bool
	clock    atomic.Int64
	salvages map[record.TopicID]*engine.Topic
	filled   []engine.Spec // the true specs of the topics that were defined as disk

	records  int64
	reported time.Time
}

func newImporter(options RestoreOptions, state *catalog.State) (_ *importer, err error) {
	im := &importer{state: state, log: options.Logger, rejoins: options.Rejoin, salvages: map[record.TopicID]*engine.Topic{}, reported: time.Now()}
	im.engine, err = engine.Open(engine.Options{
		Dir: options.Dir, Member: record.NewID[record.MemberID](), Logger: options.Logger, KeepDeletes: true, CacheBytes: 16 << 20,
		Now: func() time.Time { return time.UnixMilli(im.clock.Load()) },
	})
	if err != nil {
		return nil, err
	}
	// Reclaiming is never allowed: routers may yet need what a cap evicts here.
	im.engine.SetAlone(false)
	var specs []engine.Spec
	for entry := range state.Topics("", "") {
		spec := routers.SpecOf(entry)
		if spec.Class == record.Fsync {
			im.filled, spec.Class = append(im.filled, spec), record.Disk // one sync at the end will do
		}
		specs = append(specs, spec)
	}
	if err := im.engine.Define(specs...); err != nil {
		return nil, errors.Join(err, im.engine.Close())
	}
	return im, nil
}

// copy imports what a topic lacks. With salvage the records go to a topic from which
// the mesh will refill it, together with what peers have. On a node that rejoins, so
// do all from the first that should follow records which only the peers may have.
func (im *importer) copy(ctx context.Context, from *archive.Reader, id record.TopicID, salvage bool) error {
	topic := im.engine.Topic(id)
	into := cmp.Or(im.salvages[id], topic)
	archived := from.Topic(id, topic.Vector().Join(into.Vector()))
	if _, err := topic.Remove(archived.Deleted); err != nil {
		return err
	}
	var group []record.Batch
	var at int64
	var size int
	err := archived.Each(func(item archive.Item) (err error) {
		if item.Time != at || size >= turnBytes || len(item.Needs) > 0 {
			err = im.accept(ctx, into, group, at)
			group, at, size = group[:0], item.Time, 0
		}
		if err == nil && into == topic && (salvage || im.rejoins && len(item.Needs) > 0 && !topic.Accounted().Covers(item.Needs)) {
			spec := engine.Spec{ID: record.NewID[record.TopicID](), Name: topic.Spec().Name, Class: record.Disk, Salvages: id}
			err = im.engine.Define(spec)
			into = im.engine.Topic(spec.ID)
			im.salvages[id] = into
		}
		group, size = append(group, item.Batch), size+len(item.Body())
		return err
	})
	if err != nil {
		return err
	}
	return im.accept(ctx, into, group, at)
}

func (im *importer) accept(ctx context.Context, into *engine.Topic, batches []record.Batch, at int64) error {
	now := time.Now()
	im.clock.Store(min(at, now.UnixMilli()))
	im.engine.SetKeyHorizon(at - twinSlack.Milliseconds())
	for i := range batches {
		im.records += int64(batches[i].Records.Len())
	}
	if now.Sub(im.reported) >= progressEvery {
		im.reported = now
		im.log.Info("restoring", "topic", into.Spec().Name, "records_so_far", im.records)
	}
	for ctx.Err() == nil {
		if err := into.Accept(ctx, batches, engine.FromPeer); !errors.Is(err, engine.ErrBusy) {
			return err
		}
	}
	return ctx.Err()
}

// finish returns how many records are live.
func (im *importer) finish() (records int64, err error) {
	im.clock.Store(time.Now().UnixMilli())
	if err := im.engine.Define(im.filled...); err != nil {
		return 0, err
	}
	for _, topic := range im.engine.Topics() {
		stats, err := topic.Stats()
		if err != nil {
			return 0, err
		}
		records += stats.Count
	}
	// Close would let a full disk pass, and leave the WAL to a sync that may never come.
	return records, im.engine.Checkpoint()
}
