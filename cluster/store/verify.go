package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"

	"github.com/hashicorp/raft"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// openLog verifies the whole file at path and opens it read-only.
func openLog(s *Store, path string) (*Log, error) {
	if err := verifyStructure(path); err != nil {
		return nil, err
	}
	db, err := openBolt(path, true)
	if err != nil {
		return nil, err
	}
	l := &Log{store: s, path: path, db: db}
	if err := l.verifyEntries(); err != nil {
		return nil, errors.Join(err, l.close())
	}
	return l, nil
}

func (l *Log) verifyEntries() error {
	first, last, err := l.bounds()
	for index := max(first, 1); err == nil && index <= last; index++ {
		if err = l.stored(index, new(raft.Log)); errors.Is(err, raft.ErrLogNotFound) {
			err = damage(l.path, 0, fmt.Sprintf("log entry %d is missing", index))
		}
	}
	if err != nil {
		return err
	}
	return l.findLastChange()
}

func verifyStructure(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return missingAsDamage(path, err)
	}
	defer func() { _ = file.Close() }()
	// Opening reads only the meta pages. It comes first for its lock, because the
	// pages of a running node would look damaged.
	db, openErr := bbolt.Open(path, 0, &bbolt.Options{ReadOnly: true, Timeout: lockTimeout})
	if errors.Is(openErr, bolterrors.ErrTimeout) {
		return fmt.Errorf("%s is in use; stop the node that has it open", path)
	} else if openErr == nil {
		defer func() { _ = db.Close() }()
	}
	if err := checkPages(file); err != nil {
		return err
	} else if openErr != nil {
		return fmt.Errorf("open %s: %w", path, openErr)
	}
	return db.View(func(tx *bbolt.Tx) (err error) {
		for problem := range tx.Check() {
			if err == nil {
				err = damage(path, 0, problem.Error())
			}
		}
		if err != nil {
			return err
		}
		return verifyBuckets(path, tx)
	})
}

// verifyBuckets knows the names that raft-boltdb gives its two.
func verifyBuckets(path string, tx *bbolt.Tx) error {
	values, entries := tx.Bucket([]byte("conf")), tx.Bucket([]byte("logs"))
	if values == nil || entries == nil {
		return damage(path, 0, "a bucket is missing")
	}
	if err := logFormat.CheckHeader(path, values.Get([]byte(formatKey))); err != nil {
		return err
	}
	err := values.ForEach(func(key, stored []byte) (err error) {
		if string(key) != formatKey {
			_, err = checkedValue(path, key, stored)
		}
		return err
	})
	if err != nil {
		return err
	}
	var previous uint64
	return entries.ForEach(func(key, _ []byte) error {
		if len(key) != 8 || previous != 0 && binary.BigEndian.Uint64(key) != previous+1 {
			return damage(path, 0, fmt.Sprintf("the log is broken after entry %d", previous))
		}
		previous = binary.BigEndian.Uint64(key)
		return nil
	})
}
