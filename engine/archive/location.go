package archive

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/objstore"
)

const (
	readers = 16
	// firstRead is enough for most directories.
	firstRead = 16 << 10
	// surveyAttempts bounds how often a sweep can make a survey start over.
	surveyAttempts = 8
)

// Depth is how much a survey reads.
type Depth bool

const (
	// FactsOnly leaves alone the packs that a ledger speaks for.
	FactsOnly Depth = false
	// WithChunks reads every pack's directory, as reading records and sweeping need.
	WithChunks Depth = true
)

// Location surveys a store. It remembers the directories that it has read, since
// objects never change. It is for one goroutine at a time.
type Location struct {
	store objstore.Store
	depth Depth
	known map[string]*object
	// rotten holds the packs in whose blobs a sweep has met damage.
	rotten map[string]*Problem
	next   PackID // that a sweep stores
}

// NewLocation uses neither the network nor the disk.
func NewLocation(store objstore.Store, depth Depth) *Location {
	return &Location{store: store, depth: depth, known: map[string]*object{}, rotten: map[string]*Problem{}, next: FirstPack()}
}

// Survey is what a location held at one time.
type Survey struct {
	Facts
	// Packs is all that were ever stored, as far as is known.
	Packs    record.Set
	Problems []*Problem

	store   objstore.Store
	owners  []string // by epoch; empty where the claim cannot be read
	ledgers []*object
	packs   map[PackID]*object // but for the retired ones
	// seen is the packs that ledgers speak for, and retired those they have let go.
	seen, retired record.Set
	litter        []string  // objects that are there and need not be
	catalogs      []*object // that have one
}

// Owner is the cluster whose claim is the last, or empty.
func (s *Survey) Owner() string {
	if len(s.owners) == 0 {
		return ""
	}
	return s.owners[len(s.owners)-1]
}

// Epoch is the number of the last claim.
func (s *Survey) Epoch() int { return len(s.owners) }

// Survey reads the location. Objects that are missing or damaged are in the result;
// an error means that the store failed, or has an object of a newer format.
func (l *Location) Survey(ctx context.Context) (*Survey, error) {
	var earlier *draft
	for range surveyAttempts {
		s, err := l.look(ctx)
		if errors.Is(err, errChanged) {
			continue
		} else if err != nil {
			return nil, err
		}
		// A listing is not a snapshot: it can pass a pack's place just before the
		// pack is stored, and then show a later one.
		absent := s.absent()
		if earlier != nil {
			absent = absent.Without(absent.Without(earlier.absent()))
		} else if len(absent) > 0 {
			earlier = s
			continue
		}
		s.reportMissing(absent)
		slices.SortFunc(s.Problems, func(a, b *Problem) int { return strings.Compare(a.Object, b.Object) })
		return s.Survey, nil
	}
	return nil, fmt.Errorf("%s kept changing while it was read", l.store)
}

var errChanged = errors.New("a sweep has come between")

// look goes through the location once.
func (l *Location) look(ctx context.Context) (*draft, error) {
	d := &draft{Survey: &Survey{store: l.store, packs: map[PackID]*object{}}, location: l, known: map[string]*object{}}
	ledgers, err := l.store.List(ctx, ledgersFolder)
	if err == nil {
		err = d.readLedgers(ctx, slices.Clone(ledgers))
	}
	if err == nil {
		err = d.readPacks(ctx)
	}
	// Claims come last, so that every pack that was seen has its own among them.
	if err == nil {
		err = d.readClaims(ctx)
	}
	if err != nil {
		maps.Copy(l.known, d.known)
		return nil, err
	}
	l.known = d.known
	if again, err := l.store.List(ctx, ledgersFolder); err != nil {
		return nil, err
	} else if !slices.Equal(again, ledgers) {
		return nil, errChanged
	}
	d.gather()
	return d, nil
}

func readObject(ctx context.Context, store objstore.Store, entry objstore.Object) (*object, error) {
	start, err := store.Get(ctx, entry.Name, 0, firstRead)
	if err != nil {
		return nil, err
	}
	if end, err := directoryEnd(entry.Name, start); err == nil && end > int64(len(start)) && end <= entry.Size {
		rest, err := store.Get(ctx, entry.Name, int64(len(start)), end-int64(len(start)))
		if err != nil {
			return nil, err
		}
		start = append(start, rest...)
	}
	return decodeObject(entry.Name, start, entry.Size)
}
