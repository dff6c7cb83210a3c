package store

import (
	"errors"
	"fmt"
	"path/filepath"
	"strconv"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

const appliedFile = "applied"

// mark is the head of the applied file. Every field has a fixed width, so the
// file keeps its size, which is within one sector: overwriting it needs no new
// space and cannot tear.
type mark struct {
	Member  record.MemberID `json:"member"`
	Cluster string          `json:"cluster"`
	Index   paddedIndex     `json:"index"`
}

type paddedIndex uint64

func (i paddedIndex) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "%020d", uint64(i)), nil }

func (i *paddedIndex) UnmarshalText(text []byte) error {
	n, err := strconv.ParseUint(string(text), 10, 64)
	*i = paddedIndex(n)
	return err
}

func readMark(dir string) (mark, error) {
	var m mark
	_, err := unseal(appliedFormat, filepath.Join(dir, appliedFile), &m)
	return m, err
}

func writeMark(open func(string) (vfs.File, error), dir string, m mark) error {
	data, err := seal(appliedFormat, m, nil)
	if err != nil {
		return err
	}
	file, err := open(filepath.Join(dir, appliedFile))
	if err != nil {
		return err
	}
	if _, err = file.WriteAt(data, 0); err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

// SetApplied durably records that the catalog up to index has been applied. It
// waits for as long as the disk refuses, and fails only after Interrupt.
func (s *Store) SetApplied(index uint64) error {
	id := s.Identity()
	err := s.insist(&s.markTrouble, func() error {
		return writeMark(vfs.OS.Open, s.catalogDir, mark{id.Member, id.Cluster, paddedIndex(index)})
	})
	if err == nil {
		s.Snapshots.release(index)
	}
	return err
}
