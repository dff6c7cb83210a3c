// Package frame is a part of the topicmesh server. It is the envelope of every
// file that holds records: a header, then checksummed frames.
//
//	header:  magic [8] | version u32 | XXH3-64 of those 12 bytes
//	frame:   XXH3-64 of the rest | payload length u32 | synced u64 | payload
//
// Integers are little-endian. A frame's checksum is seeded with its file's name
// and its own offset, so bytes that land in the wrong place are never valid.
// Synced is how much of the file had been synced when the frame was written. It
// is what tells damage from a torn tail: bad bytes that a later frame vouches
// for were once good.
package frame

import (
	"encoding/binary"
	"fmt"
	"path/filepath"

	"github.com/zeebo/xxh3"
)

const (
	// HeaderSize is the offset of a file's first frame.
	HeaderSize = 20
	// Overhead is the size of a frame with no payload.
	Overhead = 20
)

// Format is one kind of file, in the newest version that this build knows.
type Format struct {
	Magic   string // eight bytes
	Version uint32
}

// DamageError says that bytes which were once good no longer are.
type DamageError struct {
	Path    string
	Offset  int64
	Problem string
}

func (e *DamageError) Error() string {
	return fmt.Sprintf("%s is damaged at offset %d: %s; stop the node and run `topicmesh repair`", e.Path, e.Offset, e.Problem)
}

// VersionError says that a file was written by a newer release.
type VersionError struct {
	Path         string
	Found, Known uint32
}

func (e *VersionError) Error() string {
	return fmt.Sprintf("%s has format version %d and this build knows up to %d: run a newer topicmesh", e.Path, e.Found, e.Known)
}

// AppendHeader adds the file header to b.
func (f Format) AppendHeader(b []byte) []byte {
	b = binary.LittleEndian.AppendUint32(append(b, f.Magic...), f.Version)
	return binary.LittleEndian.AppendUint64(b, xxh3.Hash(b[len(b)-12:]))
}

// CheckHeader returns a *DamageError or a *VersionError unless data starts with
// a header that this build can read.
func (f Format) CheckHeader(path string, data []byte) error {
	if len(data) < HeaderSize || string(data[:8]) != f.Magic || binary.LittleEndian.Uint64(data[12:]) != xxh3.Hash(data[:12]) {
		return &DamageError{path, 0, "the file header is not valid"}
	}
	if version := binary.LittleEndian.Uint32(data[8:]); version > f.Version {
		return &VersionError{path, version, f.Version}
	}
	return nil
}

// Salt binds frames to their file.
type Salt uint64

// SaltOf returns the salt of the file at path. The directory plays no part.
func SaltOf(path string) Salt { return Salt(xxh3.HashString(filepath.Base(path))) }

// Begin adds room for a frame's head to b. The caller then appends the payload
// and calls Seal.
func Begin(b []byte) []byte { return append(b, make([]byte, Overhead)...) }

// Seal fills in the head of a frame that will be written at offset.
func (s Salt) Seal(frame []byte, offset, synced int64) {
	binary.LittleEndian.PutUint32(frame[8:], uint32(len(frame)-Overhead))
	binary.LittleEndian.PutUint64(frame[12:], uint64(synced))
	binary.LittleEndian.PutUint64(frame, xxh3.HashSeed(frame[8:], uint64(s)+uint64(offset)))
}

// Proof returns a frame with no payload, whose only job is to vouch for the
// first synced bytes of its file.
func (s Salt) Proof(offset, synced int64) []byte {
	proof := Begin(nil)
	s.Seal(proof, offset, synced)
	return proof
}

// cut returns the frame at the start of data, which lies at offset in its file.
func (s Salt) cut(data []byte, offset int64) (payload []byte, synced int64, ok bool) {
	if len(data) < Overhead {
		return nil, 0, false
	}
	end := Overhead + int64(binary.LittleEndian.Uint32(data[8:]))
	vouched := binary.LittleEndian.Uint64(data[12:])
	if end > int64(len(data)) || vouched > uint64(offset) ||
		binary.LittleEndian.Uint64(data) != xxh3.HashSeed(data[8:end], uint64(s)+uint64(offset)) {
		return nil, 0, false
	}
	return data[Overhead:end:end], int64(vouched), true
}
