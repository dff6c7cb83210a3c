package archive

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/topicmesh/topicmesh/transport/objstore"
)

// ErrNoCatalog says that no object holds a catalog that can be read.
var ErrNoCatalog = errors.New("the archive holds no catalog")

// Catalog is the cluster's catalog, as it encodes itself.
type Catalog struct {
	Index uint64
	Data  []byte
}

// CatalogIndex is that of the newest catalog, or zero.
func (s *Survey) CatalogIndex() (index uint64) {
	for _, o := range s.catalogs {
		index = max(index, o.catalogIndex)
	}
	return index
}

// Catalog fetches the newest catalog that is sound, and adds those that are not to
// the survey's problems.
func (s *Survey) Catalog(ctx context.Context) (Catalog, error) {
	slices.SortFunc(s.catalogs, func(a, b *object) int {
		return cmp.Or(cmp.Compare(b.catalogIndex, a.catalogIndex), cmp.Compare(a.name, b.name))
	})
	var failed []*Problem
	defer func() { s.Problems = append(s.Problems, failed...) }()
	for _, o := range s.catalogs {
		data, err := s.store.Get(ctx, o.name, o.blobs+o.catalog.offset, o.catalog.size)
		if err == nil {
			data, err = o.unpack(o.catalog, data)
		}
		if problem, bad := errors.AsType[*Problem](err); bad {
			failed = append(failed, problem)
			continue
		} else if errors.Is(err, objstore.ErrNotFound) {
			return Catalog{}, errors.Join(ErrSwept, err)
		} else if err != nil {
			return Catalog{}, err
		}
		for i, problem := range failed {
			problem.Spare = s.catalogs[i].catalogIndex == o.catalogIndex
		}
		return Catalog{o.catalogIndex, data}, nil
	}
	return Catalog{}, ErrNoCatalog
}
