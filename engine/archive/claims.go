package archive

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/objstore"
)

// ErrForeign says that a location is not this cluster's to write to.
var ErrForeign = errors.New("the archive's location belongs to another cluster")

// Heritage is what a restored node keeps of the archive that it came from.
type Heritage struct {
	// Cluster is the one that the location belonged to, and Packs is all that it had
	// stored by then. Cluster is empty for a node that is to rejoin it.
	Cluster string
	Packs   record.Set
	Heirs   map[record.MemberID][]record.MemberID
}

// HeritageFile is the name under which a data directory holds its Heritage.
const HeritageFile = "restored"

// Encode returns the heritage in the layout of an object.
func (h *Heritage) Encode() []byte {
	return (&directory{cluster: h.Cluster, seen: h.Packs, facts: Facts{Heirs: h.Heirs}}).encode(HeritageFile, nil)
}

// DecodeHeritage reads what Encode wrote.
func DecodeHeritage(data []byte) (Heritage, error) {
	o, err := decodeObject(HeritageFile, data, int64(len(data)))
	if err != nil {
		return Heritage{}, err
	}
	return Heritage{o.cluster, o.seen, o.facts.Heirs}, nil
}

// Claim makes the location the cluster's, if it is unused or if the cluster was
// restored from it as it still is. It returns a survey in which that is so.
func (l *Location) Claim(ctx context.Context, cluster string, heritage Heritage) (*Survey, error) {
	for {
		s, err := l.Survey(ctx)
		if err != nil {
			return nil, err
		}
		switch owner := s.Owner(); {
		case owner == cluster:
			return s, nil
		case owner == "" && (len(s.Packs) > 0 || len(s.Problems) > 0):
			return nil, fmt.Errorf("%s has objects but no sound claim that says whose they are; use a new location", l.store)
		case owner != "" && slices.Contains(s.owners, cluster):
			return nil, fmt.Errorf("%w: cluster %s was restored from %s and has taken it over; give this cluster a new location", ErrForeign, owner, l.store)
		case owner != "" && owner != heritage.Cluster:
			return nil, fmt.Errorf("%w: %s is cluster %s's, and this is %s; give this cluster a location of its own", ErrForeign, l.store, owner, cluster)
		case owner != "" && len(s.Packs.Without(heritage.Packs)) > 0:
			return nil, fmt.Errorf("%w: cluster %s has written to %s since this node was restored from it; "+
				"give this cluster a new location, or stop that one and restore again", ErrForeign, owner, l.store)
		}
		name := claimName(s.Epoch() + 1)
		if err := l.store.Put(ctx, name, (&directory{cluster: cluster}).encode(name, nil)); err != nil && !errors.Is(err, objstore.ErrExists) {
			return nil, err
		}
		// Whoever has won, the claim must be there now, or this loop would not end.
		if _, err := l.store.Get(ctx, name, 0, 1); err != nil {
			return nil, err
		}
	}
}

// CheckClaim returns nil if the claim of this epoch is still the cluster's, and
// still the last. What was stored before that will be found by any later restore.
func CheckClaim(ctx context.Context, store objstore.Store, epoch int, cluster string) error {
	var checks errgroup.Group
	checks.Go(func() error {
		claim, err := readObject(ctx, store, objstore.Object{Name: claimName(epoch), Size: firstRead})
		if errors.Is(err, objstore.ErrNotFound) {
			return fmt.Errorf("%s has lost its claim, as if it had been emptied or unmounted; mend that, or restart the node to begin it anew", store)
		} else if err == nil && claim.cluster != cluster {
			return fmt.Errorf("%w: %s is now cluster %s's", ErrForeign, store, claim.cluster)
		}
		return err
	})
	checks.Go(func() error {
		_, err := store.Get(ctx, claimName(epoch+1), 0, 1)
		if err == nil {
			return fmt.Errorf("%w: one that was restored from %s has taken it over; give this cluster a new location", ErrForeign, store)
		} else if errors.Is(err, objstore.ErrNotFound) {
			return nil
		}
		return err
	})
	return checks.Wait()
}
