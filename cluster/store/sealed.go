package store

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"io/fs"
	"os"

	"github.com/zeebo/xxh3"

	"github.com/topicmesh/topicmesh/wal/frame"
)

var (
	identityFormat = frame.Format{Magic: "TMIDENTY", Version: 1}
	appliedFormat  = frame.Format{Magic: "TMAPPLYD", Version: 1}
	snapshotFormat = frame.Format{Magic: "TMCATSNP", Version: 1}
	logFormat      = frame.Format{Magic: "TMRAFTDB", Version: 1}
)

const (
	sumSize    = 8
	lengthSize = 4
)

// seal lays out a file that is always written whole:
//
//	header | head length u32 | head, as JSON | body | XXH3-64 of all before it
func seal(format frame.Format, head any, body []byte) ([]byte, error) {
	text, err := json.Marshal(head)
	if err != nil {
		return nil, err
	}
	data := binary.LittleEndian.AppendUint32(format.AppendHeader(nil), uint32(len(text)))
	data = append(append(data, text...), body...)
	return binary.LittleEndian.AppendUint64(data, xxh3.Hash(data)), nil
}

// unseal reads what seal laid out. A missing file counts as damage.
func unseal(format frame.Format, path string, head any) (body []byte, err error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, missingAsDamage(path, err)
	}
	if err := format.CheckHeader(path, data); err != nil {
		return nil, err
	}
	const start = frame.HeaderSize + lengthSize
	end := len(data) - sumSize
	if end < start || binary.LittleEndian.Uint64(data[end:]) != xxh3.Hash(data[:end]) {
		return nil, damage(path, frame.HeaderSize, "the checksum does not match")
	}
	split := start + int(binary.LittleEndian.Uint32(data[frame.HeaderSize:]))
	if split > end || json.Unmarshal(data[start:split], head) != nil {
		return nil, damage(path, start, "the contents cannot be read")
	}
	return data[split:end], nil
}

func damage(path string, offset int64, problem string) error {
	return &frame.DamageError{Path: path, Offset: offset, Problem: problem}
}

func missingAsDamage(path string, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return damage(path, 0, "it is missing")
	}
	return err
}

func isDamage(err error) bool {
	_, ok := errors.AsType[*frame.DamageError](err)
	return ok
}

// exists is true when in doubt, so that the caller goes on to meet the error.
func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}
