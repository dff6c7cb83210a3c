package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"io/fs"
	"os"
	"runtime/debug"
	"syscall"

	"github.com/hashicorp/raft"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// The layout of the two meta pages with which a bbolt file starts.
const (
	metaStart    = 16 // after the page header
	metaPageSize = 8
	metaFreelist = 32
	metaPages    = 40
	metaTxID     = 48
	metaSum      = 56
	metaEnd      = 64
)

// openLog verifies the whole file at path and opens it read-only.
func openLog(s *Store, path string) (l *Log, err error) {
	// bbolt trusts its pages, so damage can show as a panic or a memory fault.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = damage(path, 0, fmt.Sprintf("its pages cannot be read (%v)", cause))
		}
		if err != nil && l != nil {
			_ = l.close()
			l = nil
		}
	}()
	if err := verifyPages(path); err != nil {
		return nil, err
	}
	db, err := openBolt(path, true)
	if err != nil {
		return nil, err
	}
	l = &Log{store: s, path: path, db: db}
	first, last, err := l.bounds()
	for index := max(first, 1); err == nil && index <= last; index++ {
		if err = l.stored(index, new(raft.Log)); errors.Is(err, raft.ErrLogNotFound) {
			err = damage(path, 0, fmt.Sprintf("log entry %d is missing", index))
		}
	}
	if err == nil {
		err = l.findLastChange()
	}
	return l, err
}

// verifyMetas checks both meta pages and returns the page of the free list.
// bbolt itself answers a bad one by silently going back one transaction.
func verifyMetas(file *os.File) (freelist int, err error) {
	info, err := file.Stat()
	if err != nil {
		return 0, err
	}
	var offset int64
	var newest uint64
	for range 2 {
		var meta [metaEnd]byte
		if _, err := file.ReadAt(meta[:], offset+metaStart); err != nil && !errors.Is(err, io.EOF) {
			return 0, err
		}
		sum := fnv.New64a()
		sum.Write(meta[:metaSum])
		if sum.Sum64() != binary.NativeEndian.Uint64(meta[metaSum:]) {
			return 0, damage(file.Name(), offset, "a meta page fails its checksum")
		}
		pageSize := int64(binary.NativeEndian.Uint32(meta[metaPageSize:]))
		if info.Size() < pageSize*int64(binary.NativeEndian.Uint64(meta[metaPages:])) {
			return 0, damage(file.Name(), info.Size(), "the file is cut short")
		}
		if tx := binary.NativeEndian.Uint64(meta[metaTxID:]); tx >= newest {
			newest, freelist = tx, int(binary.NativeEndian.Uint64(meta[metaFreelist:]))
		}
		offset = pageSize
	}
	return freelist, nil
}

func verifyPages(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return missingAsDamage(path, err)
	}
	defer func() { _ = file.Close() }() // bbolt does not, if it panics
	freelist, err := verifyMetas(file)
	if err != nil {
		return err
	}
	db, err := bbolt.Open(path, 0, &bbolt.Options{
		ReadOnly: true, Timeout: lockTimeout, PreLoadFreelist: true,
		OpenFile: func(string, int, fs.FileMode) (*os.File, error) { return file, nil },
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return fmt.Errorf("%s is in use; stop the node that has it open", path)
	} else if _, system := errors.AsType[syscall.Errno](err); system {
		return fmt.Errorf("open %s: %w", path, err)
	} else if err != nil {
		return damage(path, 0, err.Error())
	}
	defer func() { _ = db.Close() }()
	return db.View(func(tx *bbolt.Tx) error {
		if err := verifyValues(path, tx); err != nil {
			return err
		}
		return verifyTree(path, tx, freelist)
	})
}

func verifyValues(path string, tx *bbolt.Tx) error {
	values := tx.Bucket([]byte("conf"))
	if values == nil || tx.Bucket([]byte("logs")) == nil {
		return damage(path, 0, "a bucket is missing")
	}
	if err := logFormat.CheckHeader(path, values.Get([]byte(formatKey))); err != nil {
		return err
	}
	return values.ForEach(func(key, stored []byte) (err error) {
		if string(key) != formatKey {
			_, err = checkedValue(path, key, stored)
		}
		return err
	})
}

// verifyTree runs bbolt's own check. That runs on another goroutine, where a
// fault cannot be caught, and believes any page's length. So every key is first
// touched here, and the lengths are summed.
func verifyTree(path string, tx *bbolt.Tx, freelist int) error {
	root := tx.Cursor().Bucket()
	stats := root.Stats()
	pages := stats.BranchOverflowN + stats.LeafOverflowN
	list, err := tx.Page(freelist)
	if err != nil || list == nil || int64(pages+list.OverflowCount)*int64(tx.DB().Info().PageSize) > tx.Size() {
		return damage(path, 0, "a page is longer than the file")
	}
	var previous uint64
	err = tx.Bucket([]byte("logs")).ForEach(func(key, entry []byte) error {
		index := binary.BigEndian.Uint64(key)
		if len(key) != 8 || previous != 0 && index != previous+1 || int64(len(entry)) > tx.Size() {
			return damage(path, 0, fmt.Sprintf("the log is broken after entry %d", previous))
		}
		previous = index
		return nil
	})
	if err != nil {
		return err
	}
	for problem := range tx.Check() {
		if err == nil {
			err = damage(path, 0, problem.Error())
		}
	}
	return err
}
