package archiver

import (
	"context"
	"errors"
	"time"

	"github.com/topicmesh/topicmesh/transport/objstore"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// patient tries a read again, so that a hiccup does not cost hours of restoring.
type patient struct {
	objstore.Store
	firstPause time.Duration
}

func persist[T any](ctx context.Context, p patient, read func() (T, error)) (T, error) {
	const attempts = 7
	for attempt := 1; ; attempt++ {
		result, err := read()
		if err == nil || errors.Is(err, objstore.ErrNotFound) || attempt == attempts || !sleep.For(ctx, p.firstPause<<(attempt-1)) {
			return result, err
		}
	}
}

func (p patient) Get(ctx context.Context, name string, offset, length int64) ([]byte, error) {
	return persist(ctx, p, func() ([]byte, error) { return p.Store.Get(ctx, name, offset, length) })
}

func (p patient) List(ctx context.Context, folder string) ([]objstore.Object, error) {
	return persist(ctx, p, func() ([]objstore.Object, error) { return p.Store.List(ctx, folder) })
}
