package objstore

import "context"

// detached runs work on a goroutine that is left behind if ctx ends. Each holds a
// place in calls until its work returns.
func detached[T any](ctx context.Context, calls chan struct{}, work func() (T, error)) (none T, err error) {
	if err := ctx.Err(); err != nil {
		return none, err
	}
	select {
	case calls <- struct{}{}:
	case <-ctx.Done():
		return none, ctx.Err()
	}
	var result T
	done := make(chan error, 1)
	go func() {
		defer func() { <-calls }()
		var err error
		result, err = work()
		done <- err
	}()
	select {
	case err := <-done:
		return result, err
	case <-ctx.Done():
		return none, ctx.Err()
	}
}

// detaching is a backend whose calls are all detached.
type detaching struct {
	backend backend
	calls   chan struct{}
}

func detach(b backend, mostCalls int) backend { return detaching{b, make(chan struct{}, mostCalls)} }

func (d detaching) put(ctx context.Context, name string, data []byte) error {
	_, err := detached(ctx, d.calls, func() (any, error) { return nil, d.backend.put(ctx, name, data) })
	return err
}

func (d detaching) get(ctx context.Context, name string, offset, length int64) ([]byte, error) {
	return detached(ctx, d.calls, func() ([]byte, error) { return d.backend.get(ctx, name, offset, length) })
}

func (d detaching) list(ctx context.Context, prefix string) ([]Object, error) {
	return detached(ctx, d.calls, func() ([]Object, error) { return d.backend.list(ctx, prefix) })
}

func (d detaching) remove(ctx context.Context, name string) error {
	_, err := detached(ctx, d.calls, func() (any, error) { return nil, d.backend.remove(ctx, name) })
	return err
}
