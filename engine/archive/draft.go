package archive

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/objstore"
)

// draft is a survey in the making.
type draft struct {
	*Survey
	location *Location
	known    map[string]*object
	listed   record.Set // the packs that are there
}

// read returns the objects that are sound, and notes the others.
func (d *draft) read(ctx context.Context, listed []objstore.Object) (sound []*object, err error) {
	var mu sync.Mutex
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(readers)
	for _, entry := range listed {
		group.Go(func() (err error) {
			o := d.location.known[entry.Name]
			if o == nil || o.size != entry.Size {
				o, err = readObject(ctx, d.store, entry)
			}
			mu.Lock()
			defer mu.Unlock()
			switch problem, bad := errors.AsType[*Problem](err); {
			case bad:
				d.Problems = append(d.Problems, problem)
			case errors.Is(err, objstore.ErrNotFound):
				return errChanged
			case err != nil:
				return err
			default:
				sound, d.known[o.name] = append(sound, o), o
			}
			return nil
		})
	}
	err = group.Wait()
	return sound, err
}

func (d *draft) readLedgers(ctx context.Context, listed []objstore.Object) (err error) {
	listed = slices.DeleteFunc(listed, func(o objstore.Object) bool { return otherCopy(o.Name) == "" })
	if d.ledgers, err = d.read(ctx, listed); err != nil {
		return err
	}
	for _, problem := range d.Problems {
		if problem.Spare = d.known[otherCopy(problem.Object)] != nil; problem.Spare {
			d.litter = append(d.litter, problem.Object)
		}
	}
	for _, ledger := range d.ledgers {
		d.seen, d.retired = d.seen.Union(ledger.seen), d.retired.Union(ledger.retired)
		other := otherCopy(ledger.name)
		if !slices.ContainsFunc(listed, func(o objstore.Object) bool { return o.Name == other }) {
			d.Problems = append(d.Problems, &Problem{Object: other, Fault: missing(other).Fault, Spare: true})
		}
	}
	return nil
}

func (d *draft) readPacks(ctx context.Context) error {
	listed, err := d.store.List(ctx, packsFolder)
	if err != nil {
		return err
	}
	var ids []PackID
	var wanted []objstore.Object
	for _, entry := range listed {
		id, ok := parsePackID(entry.Name)
		if !ok {
			continue
		}
		if ids = append(ids, id); id.in(d.retired) {
			d.litter = append(d.litter, entry.Name)
		} else if d.location.depth == WithChunks || !id.in(d.seen) {
			wanted = append(wanted, entry)
		}
	}
	d.listed = setOf(ids)
	d.Packs = d.seen.Union(d.listed)
	packs, err := d.read(ctx, wanted)
	for _, pack := range packs {
		id, _ := parsePackID(pack.name)
		d.Packs = d.Packs.Union(pack.seen)
		if d.packs[id] = pack; id.in(d.seen) {
			pack.facts = Facts{} // the ledgers have them
		}
		if problem := d.location.rotten[pack.name]; problem != nil {
			d.Problems = append(d.Problems, problem)
		}
	}
	return err
}

func (d *draft) readClaims(ctx context.Context) error {
	listed, err := d.store.List(ctx, claimsFolder)
	if err != nil {
		return err
	}
	listed = slices.DeleteFunc(listed, func(o objstore.Object) bool {
		_, ok := parseEpoch(o.Name)
		return !ok
	})
	if _, err := d.read(ctx, listed); err != nil {
		return err
	}
	if len(listed) == 0 && len(d.Packs) > 0 {
		d.Problems = append(d.Problems, missing(claimName(1)))
	}
	for _, entry := range listed {
		for epoch, _ := parseEpoch(entry.Name); len(d.owners)+1 < epoch; d.owners = append(d.owners, "") {
			d.Problems = append(d.Problems, missing(claimName(len(d.owners)+1)))
		}
		if d.owners = append(d.owners, ""); d.known[entry.Name] != nil {
			d.owners[len(d.owners)-1] = d.known[entry.Name].cluster
		}
	}
	return nil
}

// gather merges what the objects say.
func (d *draft) gather() {
	var parts []Facts
	for id, pack := range d.packs {
		if len(d.owners) > 0 && !slices.Contains(d.owners, "") && !slices.Contains(d.owners, pack.cluster) {
			d.Problems = append(d.Problems, &Problem{Object: pack.name, Fault: "is from cluster " + pack.cluster + ", which has no claim here"})
			delete(d.packs, id)
		}
	}
	for _, o := range slices.AppendSeq(slices.Clone(d.ledgers), maps.Values(d.packs)) {
		if parts = append(parts, o.facts); o.catalog.size > 0 {
			d.catalogs = append(d.catalogs, o)
		}
	}
	d.Facts = mergeFacts(parts)
}

// absent is the packs that should be there and are not.
func (d *draft) absent() record.Set {
	all := record.Set{}
	for writer, ranges := range d.Packs {
		all.Add(writer, record.Range{Last: ranges[len(ranges)-1].Last})
	}
	return all.Without(d.listed).Without(d.retired)
}

func (d *draft) reportMissing(absent record.Set) {
	const namedSingly = 16
	for writer, ranges := range absent {
		for _, r := range ranges {
			id := PackID{writer, r.After + 1}
			if r.Last-r.After > namedSingly {
				d.Problems = append(d.Problems, &Problem{Object: id.Name(), Fault: "is missing, and so are those after it up to " + PackID{writer, r.Last}.Name()})
				continue
			}
			for ; id.Number <= r.Last; id = id.Next() {
				d.Problems = append(d.Problems, missing(id.Name()))
			}
		}
	}
}
