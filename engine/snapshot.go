package engine

import (
	"errors"
	"io/fs"
	"path/filepath"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal"
	"github.com/topicmesh/topicmesh/wal/frame"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// A snapshot is one frame:
//
//	generation | run | boot id bytes | place id | flags: clean, alone
//	for the fsync, disk and memory lanes: next file | count | live file...
//	key file's number | size | count of keys
//	count | topic bytes...
//
// It is written twice, and nothing is freed until both copies are durable. So
// either copy alone, old or new, is enough to recover from.
var snapshotFormat = frame.Format{Magic: "TMESHSNP", Version: 1}

var snapshotNames = [...]string{"snapshot-a", "snapshot-b"}

// snapshotHead is what a snapshot says of the node as a whole.
type snapshotHead struct {
	generation uint64
	run        uint64
	bootID     string // of the kernel that holds the writes made since; empty: assume they are lost
	place      uint64 // the identity of a file that each run makes anew; a copy has another
	clean      bool   // no writes were made since
	alone      bool   // the node had no peers
	marks      lanes[wal.Mark]
	keys       keyFile
}

type snapshot struct {
	snapshotHead
	topics [][]byte
}

func (s *snapshot) append(b []byte) []byte {
	b = record.AppendUint(record.AppendUint(b, s.generation), s.run)
	b = record.AppendFlags(record.AppendID(record.AppendBytes(b, s.bootID), s.place), s.clean, s.alone)
	for _, class := range loggedClasses {
		mark := s.marks[class]
		b = record.AppendUint(record.AppendUint(b, mark.Next), len(mark.Live))
		for _, number := range mark.Live {
			b = record.AppendUint(b, number)
		}
	}
	b = record.AppendUint(record.AppendUint(record.AppendUint(b, s.keys.number), s.keys.size), s.keys.count)
	b = record.AppendUint(b, len(s.topics))
	for _, topic := range s.topics {
		b = record.AppendBytes(b, topic)
	}
	return b
}

func decodeSnapshot(payload []byte) (*snapshot, error) {
	d := record.NewDecoder(payload)
	s := &snapshot{snapshotHead: snapshotHead{generation: d.Uint(), run: d.Uint(), bootID: string(d.Bytes()), place: d.ID()}}
	d.Flags(&s.clean, &s.alone)
	for _, class := range loggedClasses {
		mark := wal.Mark{Next: d.Uint(), Live: make([]uint64, d.Len(1))}
		for i := range mark.Live {
			mark.Live[i] = d.Uint()
		}
		s.marks[class] = mark
	}
	s.keys = keyFile{d.Uint(), d.Int(), d.Int()}
	s.topics = make([][]byte, d.Len(1))
	for i := range s.topics {
		s.topics[i] = d.Bytes()
	}
	return s, d.Finish()
}

// writeSnapshot reports, with an error, whether one copy may have landed.
func (e *Engine) writeSnapshot(head snapshotHead, captured map[*Topic]*capture) (landed bool, err error) {
	s, size := snapshot{snapshotHead: head}, 1024
	for _, t := range e.Topics() {
		encoded := t.encoded
		if c := captured[t]; c != nil {
			encoded = c.encoded
		}
		// One that has never been captured is defined in the WAL that stays.
		if encoded != nil {
			s.topics, size = append(s.topics, encoded), size+len(encoded)+3
		}
	}
	data := s.append(frame.Begin(snapshotFormat.AppendHeader(make([]byte, 0, size))))
	e.savedBytes.Store(int64(len(data)))
	for _, name := range snapshotNames {
		frame.SaltOf(name).Seal(data[frame.HeaderSize:], frame.HeaderSize, 0)
		if err := vfs.Replace(e.options.FS, filepath.Join(e.options.Dir, name), data); err != nil {
			_, untouched := errors.AsType[vfs.UntouchedError](err)
			return landed || !untouched, err
		}
		landed = true
	}
	return true, nil
}

// readSnapshots returns the newest good copy, if any is, and the damage in the
// others. A copy that is not there is damage too.
func (e *Engine) readSnapshots() (newest *snapshot, damage []*frame.DamageError, err error) {
	for _, name := range snapshotNames {
		s, err := e.readSnapshot(filepath.Join(e.options.Dir, name))
		if bad, ok := errors.AsType[*frame.DamageError](err); ok {
			damage = append(damage, bad)
		} else if err != nil {
			return nil, nil, err
		} else if newest == nil || s.generation > newest.generation {
			newest = s
		}
	}
	return newest, damage, nil
}

func (e *Engine) readSnapshot(path string) (s *snapshot, err error) {
	data, err := vfs.ReadFrom(e.options.FS, path, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, &frame.DamageError{Path: path, Problem: fileMissing}
	} else if err != nil {
		return nil, err
	}
	err = snapshotFormat.Scan(frame.Piece{Path: path, Data: data}, func(_ int64, payload []byte) (err error) {
		s, err = decodeSnapshot(payload)
		return err
	})
	if err == nil && s == nil {
		err = &frame.DamageError{Path: path, Offset: int64(len(data)), Problem: fileShort}
	}
	return s, err
}
