// Package objstore is a part of the topicmesh server. It gives S3, Google Cloud
// Storage, Azure Blob Storage and a folder one small interface.
//
// Each call is one bounded attempt: whoever calls decides whether to try again.
// The package knows nothing of what the objects hold.
package objstore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
)

// The outcomes that callers act on. A missing bucket is not ErrNotFound.
var (
	ErrNotFound = errors.New("there is no such object")
	ErrExists   = errors.New("the object exists already")
)

// Object is one entry of a listing.
type Object struct {
	Name string
	Size int64
}

// Store is one location. Names are relative to it, and have the form
// "folder/file". It is safe for concurrent use.
type Store interface {
	// Put stores a new object, whole or not at all, and durably. After an error
	// other than ErrExists it may have been stored all the same.
	Put(ctx context.Context, name string, data []byte) error
	// Get returns length bytes from offset on, or fewer if the object ends sooner.
	Get(ctx context.Context, name string, offset, length int64) ([]byte, error)
	// List returns, by name, all the objects in a folder.
	List(ctx context.Context, folder string) ([]Object, error)
	// Delete removes an object, if there is one.
	Delete(ctx context.Context, name string) error
	// String names the location, and shows no secret.
	String() string
}

const (
	callTimeout = 15 * time.Second
	listTimeout = 5 * time.Minute
	slowestRate = 128 << 10 // bytes a second
)

// backend is a Store but for what bounded adds.
type backend interface {
	put(ctx context.Context, name string, data []byte) error
	get(ctx context.Context, name string, offset, length int64) ([]byte, error)
	list(ctx context.Context, prefix string) ([]Object, error)
	remove(ctx context.Context, name string) error
}

// bounded gives each call a deadline, and each error the object's full name.
type bounded struct {
	backend backend
	url     string
	prefix  string // of every key; empty, or ending in a slash
}

func (b *bounded) String() string { return b.url }

func timeoutFor(bytes int64) time.Duration {
	return callTimeout + time.Duration(bytes/slowestRate)*time.Second
}

func (b *bounded) call(ctx context.Context, verb, name string, limit time.Duration, do func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	if err := do(ctx); err != nil {
		return fmt.Errorf("%s %s/%s: %w", verb, b.url, name, err)
	}
	return nil
}

func (b *bounded) Put(ctx context.Context, name string, data []byte) error {
	return b.call(ctx, "write", name, timeoutFor(int64(len(data))), func(ctx context.Context) error {
		return b.backend.put(ctx, b.prefix+name, data)
	})
}

func (b *bounded) Get(ctx context.Context, name string, offset, length int64) (data []byte, err error) {
	err = b.call(ctx, "read", name, timeoutFor(length), func(ctx context.Context) (err error) {
		data, err = b.backend.get(ctx, b.prefix+name, offset, length)
		return err
	})
	return data, err
}

func (b *bounded) List(ctx context.Context, folder string) (objects []Object, err error) {
	err = b.call(ctx, "list", folder, listTimeout, func(ctx context.Context) (err error) {
		objects, err = b.backend.list(ctx, b.prefix+folder+"/")
		return err
	})
	if err != nil {
		return nil, err
	}
	for i := range objects {
		objects[i].Name = strings.TrimPrefix(objects[i].Name, b.prefix)
	}
	// Consoles and copying tools make empty objects that stand for folders.
	objects = slices.DeleteFunc(objects, func(o Object) bool { return strings.HasSuffix(o.Name, "/") })
	slices.SortFunc(objects, func(a, b Object) int { return strings.Compare(a.Name, b.Name) })
	return objects, nil
}

func (b *bounded) Delete(ctx context.Context, name string) error {
	return b.call(ctx, "remove", name, callTimeout, func(ctx context.Context) error {
		return b.backend.remove(ctx, b.prefix+name)
	})
}

var errRangeIgnored = errors.New("the server did not answer with the range that was asked for")

// readBody reads a reply that announced its size. One that breaks off is an error,
// so that a lost connection never passes for a short object.
func readBody(body io.ReadCloser, size, asked int64) ([]byte, error) {
	defer func() { _ = body.Close() }()
	if size > asked {
		return nil, fmt.Errorf("the server sent %d bytes for a range of %d", size, asked)
	}
	if size < 0 {
		return io.ReadAll(io.LimitReader(body, asked))
	}
	data := make([]byte, size)
	_, err := io.ReadFull(body, data)
	return data, err
}
