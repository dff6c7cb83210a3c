package api

import (
	"context"
	"errors"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

const (
	// ingestFirstStride is how many positions the first look for a frame goes back.
	ingestFirstStride = 1024
	ingestLookBytes   = 64 << 10
)

// ingestLandmark is a frame of the connection's run that was seen in the log.
type ingestLandmark struct {
	frame uint64
	start record.Point
}

// awaitArchive waits until the records of a frame are in the store.
//
// For a repeat the engine may know only where a later frame of the run ends, and
// retention may have taken this one before an upload that went on with that one. So
// the store must have the whole stream up to there, or else all from a frame that is
// no later than this one and that the log still holds.
func (in *ingest) awaitArchive(ctx context.Context, t *ingestTopic, write engine.Appended, frame uint64) error {
	if !in.first.IsSet() || !write.Deduped || write.First != write.Last {
		return in.archive.Await(ctx, t.log, write)
	}
	awaitFrom := func(first record.Position) error {
		return in.archive.Await(ctx, t.log, engine.Appended{First: 1, Last: record.Seq(write.End.Position - first + 1), End: write.End})
	}
	lacking := awaitFrom(1)
	if !errors.Is(lacking, engine.ErrNotDurable) {
		return lacking
	}
	mark := t.landmark.Load()
	if mark == nil || mark.frame > frame || mark.start.Stream != write.End.Stream || mark.start.Position > write.End.Position {
		var err error
		if mark, err = in.findLandmark(t.log, write.End, frame); err != nil {
			return err
		} else if mark == nil {
			return lacking
		}
		t.landmark.Store(mark)
	}
	return awaitFrom(mark.start.Position)
}

// findLandmark goes back from end, in strides that double, to this frame or an
// earlier one. It returns nil if the log holds none.
func (in *ingest) findLandmark(log *engine.Topic, end record.Point, frame uint64) (*ingestLandmark, error) {
	for stride := record.Position(ingestFirstStride); ; stride *= 2 {
		after := end.Position - min(stride, end.Position)
		if mark, err := in.firstOfRun(log, after, end); err != nil || mark != nil && mark.frame <= frame {
			return mark, err
		}
		if after == 0 {
			return nil, nil
		}
		end.Position = after + 1
	}
}

// firstOfRun returns the run's first frame between two positions of a stream, or nil.
func (in *ingest) firstOfRun(log *engine.Topic, after record.Position, end record.Point) (*ingestLandmark, error) {
	demand := engine.Demand{MaxBytes: ingestLookBytes, Wants: func(s *engine.Stream) bool { return s.ID == end.Stream }}
	demand.After.Advance(end.Stream, after)
	for in.waiting.Err() == nil {
		feed, err := log.Follow(demand)
		if err != nil {
			return nil, err
		}
		for i := range feed.Entries {
			// The feed may have cut a frame that starts right beyond after. The next look has it whole.
			e := &feed.Entries[i]
			if whole := e.Position > after+1 || after == 0; whole && e.Mark.Run == in.first.Run && e.Position <= end.Position {
				return &ingestLandmark{e.Mark.Frame, e.Start()}, nil
			}
		}
		if demand.After = feed.Passed; !feed.More || feed.Passed.At(end.Stream) >= end.Position {
			return nil, nil
		}
	}
	return nil, in.waiting.Err()
}
