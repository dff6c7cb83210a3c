package archive

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"math/bits"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/topicmesh/topicmesh/engine/record"
)

const (
	// packSize is what merged packs grow to. From half of it on they are left alone.
	packSize = 16 << 20
	// mergeWidth is how many packs of about one size are worth merging, so that a
	// record is rewritten a few times at most.
	mergeWidth = 8
	// groupSize is how much is merged together. The fetcher's pages can hold it.
	groupSize = 32 << 20
	// sweepSize bounds what one sweep rewrites.
	sweepSize = 1 << 30
)

// Sweep removes the packs whose records are all dead, rewrites those that are half
// dead, and merges small ones. It writes nothing if none of that is due.
//
// The order makes it safe to stop anywhere, and for two to run at once: new packs,
// then a ledger that retires the old ones, and only then their removal. The
// judgement must be of this location's latest survey, and catalog its newest.
func (l *Location) Sweep(ctx context.Context, j *Judgement, catalog Catalog) error {
	s := sweep{Judgement: j, location: l}
	retired, groups := s.plan()
	for _, group := range groups {
		err := s.merge(ctx, group)
		if problem, bad := errors.AsType[*Problem](err); bad {
			l.rotten[problem.Object], j.Problems = problem, append(j.Problems, problem)
		} else if err != nil {
			return err
		} else {
			retired = append(retired, group...)
		}
	}
	litter := j.litter
	if len(retired) > 0 || s.ledgersNeedMending() {
		for id, pack := range j.packs {
			if len(pack.chunks) == 0 {
				retired = append(retired, id)
			}
		}
		if err := s.writeLedger(ctx, retired, catalog); err != nil {
			return err
		}
		for _, id := range retired {
			litter = append(litter, id.Name())
		}
		for _, ledger := range j.ledgers {
			litter = append(litter, ledger.name)
		}
	}
	removals, ctx := errgroup.WithContext(ctx)
	removals.SetLimit(readers)
	for _, name := range litter {
		removals.Go(func() error { return l.store.Delete(ctx, name) })
	}
	return removals.Wait()
}

type sweep struct {
	*Judgement
	location *Location
	written  []PackID
	out      *Builder
}

func (s *sweep) ledgersNeedMending() bool {
	return len(s.ledgers) > 2 || slices.ContainsFunc(s.Problems, func(p *Problem) bool { return p.Spare && otherCopy(p.Object) != "" })
}

// plan returns the packs that can go as they are, and groups to be rewritten.
func (s *sweep) plan() (dead []PackID, groups [][]PackID) {
	var rewrite []PackID
	tiers := map[int][]PackID{}
	for id, pack := range s.packs {
		var held, live float64
		for i := range pack.chunks {
			c := &pack.chunks[i]
			held, live = held+float64(c.size), live+float64(c.size)*float64(s.liveIn(c))/float64(c.count)
		}
		switch {
		case held > 0 && live == 0:
			dead = append(dead, id)
		case s.location.rotten[pack.name] != nil:
		case held > 0 && live <= held/2:
			rewrite = append(rewrite, id)
		case held < packSize/2:
			tier := bits.Len64(uint64(held)>>16) / 3
			tiers[tier] = append(tiers[tier], id)
		}
	}
	for _, tier := range tiers {
		if len(tier) >= mergeWidth {
			rewrite = append(rewrite, tier...)
		}
	}
	// Records of one age die together.
	age := func(id PackID) int64 {
		if chunks := s.packs[id].chunks; len(chunks) > 0 {
			return chunks[0].from
		}
		return 0
	}
	slices.SortFunc(rewrite, func(a, b PackID) int { return cmp.Or(cmp.Compare(age(a), age(b)), cmp.Compare(a.Number, b.Number)) })
	var size, total int64
	for _, id := range rewrite {
		if total += s.packs[id].size; total > sweepSize && len(groups) > 0 {
			break
		}
		if size += s.packs[id].size; len(groups) == 0 || size > groupSize {
			groups, size = append(groups, nil), s.packs[id].size
		}
		groups[len(groups)-1] = append(groups[len(groups)-1], id)
	}
	return dead, groups
}

// merge stores the live records of some packs in new ones.
func (s *sweep) merge(ctx context.Context, group []PackID) error {
	f := newFetcher(ctx, s.store)
	defer f.close()
	logs := map[LogID][]located{}
	for _, id := range group {
		for i := range s.packs[id].chunks {
			if c := &s.packs[id].chunks[i]; s.liveIn(c) > 0 {
				logs[c.log] = append(logs[c.log], located{c, s.packs[id]})
			}
		}
	}
	s.out = NewBuilder(s.Owner())
	for _, log := range slices.SortedFunc(maps.Keys(logs), LogID.compare) {
		spans := spansOf(logs[log])
		live, vouched := spans.Without(s.dead[log]), spans.Union(s.dead[log])
		for stream, chunks := range byStream(logs[log]) {
			if err := s.copyStream(ctx, log, newCursor(f, chunks, live[stream], 0), vouched[stream]); err != nil {
				return err
			}
		}
	}
	return s.flush(ctx)
}

// copyStream lets a new chunk span only what vouched has: the rest may be in packs
// outside the group.
func (s *sweep) copyStream(ctx context.Context, log LogID, c *cursor, vouched record.Ranges) error {
	for {
		item, err := c.peek()
		if item == nil || err != nil {
			s.out.closeAll()
			return err
		}
		s.out.Add(log, max(c.at, vouched.From(item.Position)[0].After), item)
		if c.pass(item); len(s.out.blobs) >= packSize {
			if err := s.flush(ctx); err != nil {
				return err
			}
		}
	}
}

func (s *sweep) flush(ctx context.Context) error {
	if s.out.Empty() {
		return nil
	}
	return s.put(ctx)
}

// put stores a pack that also names all those before it. Should both ledgers be
// lost, the retired ones are then missed.
func (s *sweep) put(ctx context.Context) error {
	l := s.location
	s.out.dir.seen = s.Packs
	if err := s.store.Put(ctx, l.next.Name(), s.out.Finish(l.next)); err != nil {
		l.next = FirstPack() // the number can be neither used again nor left out
		return err
	}
	s.written, l.next, s.out = append(s.written, l.next), l.next.Next(), NewBuilder(s.Owner())
	return nil
}

func (s *sweep) writeLedger(ctx context.Context, retired []PackID, catalog Catalog) error {
	if s.out = NewBuilder(s.Owner()); len(s.written) == 0 {
		if err := s.put(ctx); err != nil {
			return err
		}
	}
	b := s.out
	b.SetCatalog(catalog.Index, catalog.Data)
	b.dir.seen = s.seen.Union(setOf(slices.AppendSeq(s.written, maps.Keys(s.packs))))
	b.dir.retired = s.retired.Union(setOf(retired))
	maps.Copy(b.Heirs, s.Heirs)
	for id, log := range s.Logs {
		stays := func(c located) bool {
			pack, _ := parsePackID(c.pack.name)
			return !pack.in(b.dir.retired)
		}
		if !log.Dropped || slices.ContainsFunc(s.chunks[id], stays) {
			b.Logs[id] = log
		}
	}
	first := newLedgerName()
	for _, name := range []string{first, otherCopy(first)} {
		if err := s.store.Put(ctx, name, b.dir.encode(name, b.blobs)); err != nil {
			return err
		}
	}
	return nil
}
