package storetest

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"

	"github.com/topicmesh/topicmesh/transport/objstore"
)

// ErrDown is what a Faulty store fails with while it is down.
var ErrDown = errors.New("the store is down")

// Call is a request to a Faulty store: "put", "get", "list" or "delete", and a name.
type Call struct{ Verb, Name string }

// Faulty is a real folder behind a switch.
type Faulty struct {
	objstore.Store // the folder, without faults

	Dir  string
	Down atomic.Bool
	Puts atomic.Int64 // that reached the folder

	around atomic.Pointer[func(Call, func() error) error]
}

// NewFaulty returns an empty store that lasts as long as the test.
func NewFaulty(t testing.TB) *Faulty {
	t.Helper()
	dir := t.TempDir()
	folder, err := objstore.Open("file://"+dir, Getenv())
	if err != nil {
		t.Fatal(err)
	}
	return &Faulty{Store: folder, Dir: dir}
}

// Intercept has around run each call from now on, or fail it before or after it
// has taken effect. Nil ends that.
func (f *Faulty) Intercept(around func(call Call, run func() error) error) { f.around.Store(&around) }

func (f *Faulty) do(call Call, run func() error) error {
	if f.Down.Load() {
		return ErrDown
	}
	if around := f.around.Load(); around != nil && *around != nil {
		return (*around)(call, run)
	}
	return run()
}

// Put implements objstore.Store.
func (f *Faulty) Put(ctx context.Context, name string, data []byte) error {
	return f.do(Call{"put", name}, func() error {
		f.Puts.Add(1)
		return f.Store.Put(ctx, name, data)
	})
}

// Get implements objstore.Store.
func (f *Faulty) Get(ctx context.Context, name string, offset, length int64) (data []byte, err error) {
	err = f.do(Call{"get", name}, func() (err error) {
		data, err = f.Store.Get(ctx, name, offset, length)
		return err
	})
	return data, err
}

// List implements objstore.Store.
func (f *Faulty) List(ctx context.Context, folder string) (objects []objstore.Object, err error) {
	err = f.do(Call{"list", folder}, func() (err error) {
		objects, err = f.Store.List(ctx, folder)
		return err
	})
	return objects, err
}

// Delete implements objstore.Store.
func (f *Faulty) Delete(ctx context.Context, name string) error {
	return f.do(Call{"delete", name}, func() error { return f.Store.Delete(ctx, name) })
}
