package engine

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/frame"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// Idempotency keys outlive their records and the WAL, so each checkpoint adds the
// new ones to a file. When most of it has expired the rest move to the next file.
// Each frame is
//
//	topic id | count | (hash u128 | origin time | first seq | last - first | stream id | first position | flags: frame)...
var keysFormat = frame.Format{Magic: "TMESHKEY", Version: 1}

const (
	keysPrefix   = "keys-"
	keysPerFrame = 4096
	// keysSlack is how many expired keys are never worth a new file.
	keysSlack = 4096
)

// keyFile says how much of which file a snapshot relies on.
type keyFile struct {
	number      uint64
	size, count int64
}

func (e *Engine) keysPath(number uint64) string {
	return filepath.Join(e.options.Dir, fmt.Sprintf("%s%012d", keysPrefix, number))
}

// saveKeys durably writes the keys of what a checkpoint has captured.
func (e *Engine) saveKeys(file keyFile, captured map[*Topic]*capture) (keyFile, error) {
	keys := map[record.TopicID][]key{}
	collect := func(t *Topic, all bool) {
		t.mu.Lock()
		defer t.mu.Unlock()
		after, through := t.keys.saved, t.keys.saved
		if c := captured[t]; c != nil {
			through = c.keysThrough
		}
		if all {
			after = 0
		}
		if some := slices.Concat(t.keys.texts.between(after, through), t.keys.frames.between(after, through)); len(some) > 0 {
			keys[t.id] = some
		}
	}
	if file.size == 0 || file.count > 2*e.remembered()+keysSlack {
		file = keyFile{number: file.number + 1}
		for _, t := range e.Topics() {
			collect(t, true)
		}
	} else {
		for t := range captured {
			collect(t, false)
		}
		if len(keys) == 0 {
			return file, nil
		}
	}
	return e.writeKeys(file, keys)
}

func (e *Engine) writeKeys(file keyFile, keys map[record.TopicID][]key) (_ keyFile, err error) {
	path, open := e.keysPath(file.number), e.options.FS.Open
	var out []byte
	if file.size == 0 {
		out, open = keysFormat.AppendHeader(nil), e.options.FS.Create
	}
	for topic, all := range keys {
		for some := range slices.Chunk(all, keysPerFrame) {
			at := len(out)
			out = appendKeys(frame.Begin(out), topic, some)
			frame.SaltOf(path).Seal(out[at:], file.size+int64(at), file.size)
		}
		file.count += int64(len(all))
	}
	f, err := open(path)
	if err != nil {
		return file, err
	}
	if _, err = f.WriteAt(out, file.size); err == nil {
		err = f.Sync()
	}
	if err == nil && file.size == 0 {
		err = e.options.FS.SyncDir(e.options.Dir)
	}
	if err = errors.Join(err, f.Close()); err != nil && file.size == 0 {
		_ = e.options.FS.Remove(path) // only to give the space back
	}
	file.size += int64(len(out))
	return file, err
}

// abandonKeys has the next checkpoint start a new file, after one that failed. If
// a copy of its snapshot may have landed, the file that it wrote must stay.
func (e *Engine) abandonKeys(written keyFile, landed bool) {
	number := e.saved.keys.number
	if landed {
		number = written.number
	} else if written.number != number {
		_ = e.options.FS.Remove(e.keysPath(written.number)) // only to give the space back
	}
	e.saved.keys = keyFile{number: number}
}

func appendKeys(b []byte, topic record.TopicID, keys []key) []byte {
	b = record.AppendUint(record.AppendID(b, topic), len(keys))
	for _, k := range keys {
		b = record.AppendUint(record.AppendID(record.AppendID(b, k.hash.Hi), k.hash.Lo), k.time)
		b = record.AppendUint(record.AppendUint(b, k.first), k.last-k.first)
		b = record.AppendFlags(record.AppendUint(record.AppendID(b, k.start.Stream), k.start.Position), k.isFrame)
	}
	return b
}

func decodeKeys(payload []byte) (record.TopicID, []key, error) {
	d := record.NewDecoder(payload)
	topic, keys := record.TopicID(d.ID()), make([]key, d.Len(29))
	for i := range keys {
		k := key{hash: xxh3.Uint128{Hi: d.ID(), Lo: d.ID()}, time: d.Int(), first: record.Seq(d.Uint())}
		k.last = k.first + record.Seq(d.Uint())
		k.start = record.Point{Stream: record.StreamID(d.ID()), Position: record.Position(d.Uint())}
		d.Flags(&k.isFrame)
		keys[i] = k
	}
	return topic, keys, d.Finish()
}

// readKeys returns the part of the key file that the snapshot relies on.
func (e *Engine) readKeys() (frame.Piece, error) {
	file := e.saved.keys
	piece := frame.Piece{Path: e.keysPath(file.number)}
	data, err := vfs.ReadFrom(e.options.FS, piece.Path, 0)
	piece.Data = data[:min(int64(len(data)), file.size)]
	if errors.Is(err, fs.ErrNotExist) {
		err = &frame.DamageError{Path: piece.Path, Problem: fileMissing}
	} else if err == nil && int64(len(data)) < file.size {
		err = &frame.DamageError{Path: piece.Path, Offset: int64(len(data)), Problem: fileShort}
	}
	return piece, err
}

// loadKeys is the visitor of the key file's frames.
func (e *Engine) loadKeys(_ int64, payload []byte) error {
	id, keys, err := decodeKeys(payload)
	// A retry must not be told that records are there which a restart has taken.
	if t := e.topics[id]; err == nil && t != nil && t.class != record.Ephemeral {
		for _, k := range keys {
			if k.first > t.keys.void && !t.log.missing[k.start.Stream].Has(k.start.Position) {
				t.addKey(k)
			}
		}
	}
	return err
}

func (e *Engine) removeOldKeyFiles() {
	infos, _ := e.options.FS.List(e.options.Dir) // the next checkpoint tries again
	for _, info := range infos {
		if path := filepath.Join(e.options.Dir, info.Name); strings.HasPrefix(info.Name, keysPrefix) && path != e.keysPath(e.saved.keys.number) {
			_ = e.options.FS.Remove(path)
		}
	}
}
