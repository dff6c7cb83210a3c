package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"github.com/zeebo/xxh3"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

const (
	logFile     = "raft.db"
	lockTimeout = time.Second // without one, bbolt waits for a locked file for ever
	formatKey   = "topicmesh"

	// Raft's own names for its values.
	termKey      = "CurrentTerm"
	voteTermKey  = "LastVoteTerm"
	candidateKey = "LastVoteCand"
)

// Log is Raft's log store and stable store. It adds to raft-boltdb a checksum on
// every entry and value, and a way through a full disk.
//
// Raft copes with only one failed write: a leader's append of commands. It
// panics if it cannot save its term, and is left at odds with its own log if it
// cannot save a configuration or a follower's entries. Those writes therefore
// wait until the disk takes them.
type Log struct {
	store *Store
	path  string
	// Leading reports whether this node leads. It is set before Raft starts.
	Leading func() bool

	lastChange atomic.Uint64
	voteTerm   []byte // of the vote that Raft's main loop is saving

	// The file is open read-only until the first write, since opening it for
	// writing is itself one.
	mu       sync.RWMutex
	db       *raftboltdb.BoltStore
	writable bool
}

func openBolt(path string, readOnly bool) (*raftboltdb.BoltStore, error) {
	return raftboltdb.New(raftboltdb.Options{Path: path, BoltOptions: &bbolt.Options{
		ReadOnly: readOnly, Timeout: lockTimeout, FreelistType: bbolt.FreelistMapType,
	}})
}

func createLog(path string) error {
	db, err := raftboltdb.New(raftboltdb.Options{Path: path, NoSync: true})
	if err != nil {
		return err
	}
	if err = db.Set([]byte(formatKey), logFormat.AppendHeader(nil)); err == nil {
		err = db.Sync()
	}
	return errors.Join(err, db.Close())
}

func (l *Log) read(do func(*raftboltdb.BoltStore) error) error {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return do(l.db)
}

func (l *Log) write(do func(*raftboltdb.BoltStore) error) func() error {
	return func() error {
		if err := l.makeWritable(); err != nil {
			return err
		}
		return l.read(do)
	}
}

func (l *Log) makeWritable() error {
	l.mu.RLock()
	writable := l.writable
	l.mu.RUnlock()
	if writable {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.writable {
		return nil
	}
	if err := l.db.Close(); err != nil {
		return err
	}
	db, err := openBolt(l.path, false)
	if err == nil {
		l.db, l.writable = db, true
	} else if db, reopenErr := openBolt(l.path, true); reopenErr == nil {
		l.db = db
	}
	return err
}

func (l *Log) close() error { return l.read((*raftboltdb.BoltStore).Close) }

// LastChange is the index of the last entry that will change the catalog if it
// is committed, or 0.
func (l *Log) LastChange() uint64 { return l.lastChange.Load() }

func changesCatalog(entry *raft.Log) bool {
	return entry.Type == raft.LogCommand || entry.Type == raft.LogConfiguration
}

func (l *Log) findLastChange() error {
	first, last, err := l.bounds()
	for index := last; err == nil && index >= max(first, 1); index-- {
		var entry raft.Log
		if err = l.stored(index, &entry); err == nil && changesCatalog(&entry) {
			l.lastChange.Store(index)
			return nil
		}
	}
	l.lastChange.Store(0)
	return err
}

func (l *Log) bounds() (first, last uint64, err error) {
	err = l.read(func(db *raftboltdb.BoltStore) (err error) {
		if first, err = db.FirstIndex(); err == nil {
			last, err = db.LastIndex()
		}
		return err
	})
	return first, last, err
}

// FirstIndex implements raft.LogStore.
func (l *Log) FirstIndex() (uint64, error) {
	first, _, err := l.bounds()
	return first, err
}

// LastIndex implements raft.LogStore.
func (l *Log) LastIndex() (uint64, error) {
	_, last, err := l.bounds()
	return last, err
}

// IsMonotonic makes Raft empty the log when it installs a snapshot, so that the
// log never has a gap or entries from a history that lost.
func (l *Log) IsMonotonic() bool { return true }

func entrySum(entry *raft.Log) []byte {
	head := binary.LittleEndian.AppendUint64([]byte{byte(entry.Type)}, entry.Index)
	head = binary.LittleEndian.AppendUint64(head, entry.Term)
	return binary.LittleEndian.AppendUint64(nil, xxh3.HashSeed(entry.Data, xxh3.Hash(head)))
}

func (l *Log) stored(index uint64, entry *raft.Log) error {
	*entry = raft.Log{}
	err := l.read(func(db *raftboltdb.BoltStore) error { return db.GetLog(index, entry) })
	if errors.Is(err, raft.ErrLogNotFound) || errors.Is(err, bolterrors.ErrDatabaseNotOpen) {
		return err
	}
	if err != nil || entry.Index != index || !bytes.Equal(entry.Extensions, entrySum(entry)) {
		return damage(l.path, 0, fmt.Sprintf("log entry %d fails its checksum", index))
	}
	entry.Extensions = nil
	return nil
}

// GetLog implements raft.LogStore.
//
// The newest snapshot stands in for its own last entry. A follower looks that
// entry up to match it when a leader repeats the append that follows it, and
// would otherwise refuse the append for ever. The stand-in is never sent to
// anyone, because the entry before it is missing too.
//
// A follower that has emptied its log for a snapshot still believes that it has
// the entries which reached beyond it, and takes no others in their place unless
// it can read them. It is given entries of term 0, which match no leader's.
func (l *Log) GetLog(index uint64, entry *raft.Log) error {
	err := l.stored(index, entry)
	if !errors.Is(err, raft.ErrLogNotFound) {
		return err
	}
	switch newest, ok := l.store.Snapshots.newest(); {
	case ok && index == newest.Index:
		*entry = raft.Log{Index: index, Term: newest.Term, Type: raft.LogNoop}
	case ok && index > newest.Index && l.isEmpty() && !l.Leading():
		*entry = raft.Log{Index: index, Type: raft.LogNoop}
	default:
		return err
	}
	return nil
}

func (l *Log) isEmpty() bool {
	last, err := l.LastIndex()
	return err == nil && last == 0
}

// StoreLog implements raft.LogStore.
func (l *Log) StoreLog(entry *raft.Log) error { return l.StoreLogs([]*raft.Log{entry}) }

// StoreLogs implements raft.LogStore.
func (l *Log) StoreLogs(entries []*raft.Log) error {
	summed := make([]*raft.Log, len(entries))
	lastChange := l.LastChange()
	for i, entry := range entries {
		summed[i] = new(*entry)
		summed[i].Extensions = entrySum(entry)
		if changesCatalog(entry) {
			lastChange = entry.Index
		}
	}
	run := l.store.insist
	if l.Leading() && !slices.ContainsFunc(entries, func(e *raft.Log) bool { return e.Type != raft.LogCommand }) {
		run = l.store.attempt
	}
	err := run(&l.store.logTrouble, l.write(func(db *raftboltdb.BoltStore) error {
		// bbolt keeps a write whose last sync failed. Raft has forgotten those
		// entries, so none of them may be left behind the ones that replace them.
		last, err := db.LastIndex()
		if end := entries[len(entries)-1].Index; err == nil && last > end {
			err = db.DeleteRange(entries[0].Index, last)
		}
		if err != nil {
			return err
		}
		return db.StoreLogs(summed)
	}))
	if err == nil {
		l.lastChange.Store(lastChange)
	}
	return err
}

// DeleteRange implements raft.LogStore.
func (l *Log) DeleteRange(from, to uint64) error {
	err := l.store.insist(&l.store.logTrouble, l.write(func(db *raftboltdb.BoltStore) error {
		return db.DeleteRange(from, to)
	}))
	if err != nil {
		return err
	}
	if last, err := l.LastIndex(); err != nil || last > to {
		return err // only old entries went
	}
	return l.findLastChange()
}

func valueSum(key, value []byte) []byte {
	return binary.LittleEndian.AppendUint64(nil, xxh3.HashSeed(value, xxh3.Hash(key)))
}

// checkedValue takes the checksum off a value of the stable store.
func checkedValue(path string, key, stored []byte) ([]byte, error) {
	end := len(stored) - sumSize
	if end < 0 || !bytes.Equal(stored[end:], valueSum(key, stored[:end])) {
		return nil, damage(path, 0, fmt.Sprintf("the value of %.32q fails its checksum", key))
	}
	return stored[:end], nil
}

// Get implements raft.StableStore. A missing key gives no value and no error.
func (l *Log) Get(key []byte) (value []byte, err error) {
	err = l.read(func(db *raftboltdb.BoltStore) error {
		stored, err := db.Get(key)
		if err == nil {
			value, err = checkedValue(l.path, key, stored)
		}
		return err
	})
	if errors.Is(err, raftboltdb.ErrKeyNotFound) {
		return nil, nil
	}
	return value, err
}

// Set implements raft.StableStore.
//
// Raft saves a vote as its term and then its candidate. A crash between the two
// would give the new term's vote to the last term's candidate, whatever its log
// lacks. So the term is held back until the candidate has been saved.
func (l *Log) Set(key, value []byte) error {
	switch string(key) {
	case voteTermKey:
		l.voteTerm = value
		return nil
	case candidateKey:
		term := l.voteTerm
		l.voteTerm = nil
		if err := l.set(key, value); err != nil || term == nil {
			return err
		}
		return l.set([]byte(voteTermKey), term)
	}
	return l.set(key, value)
}

func (l *Log) set(key, value []byte) error {
	stored := slices.Concat(value, valueSum(key, value))
	return l.store.insist(&l.store.logTrouble, l.write(func(db *raftboltdb.BoltStore) error { return db.Set(key, stored) }))
}

// GetUint64 implements raft.StableStore.
func (l *Log) GetUint64(key []byte) (uint64, error) {
	value, err := l.Get(key)
	if len(value) != 8 {
		return 0, err
	}
	return binary.LittleEndian.Uint64(value), nil
}

// SetUint64 implements raft.StableStore.
func (l *Log) SetUint64(key []byte, value uint64) error {
	// Raft saves its term again as it starts, which must work on a full disk.
	if old, err := l.GetUint64(key); err == nil && old == value {
		return nil
	}
	err := l.Set(key, binary.LittleEndian.AppendUint64(nil, value))
	if errors.Is(err, errAbandoned) && string(key) == termKey {
		// An error would be a panic. The lost term does no harm, since no vote
		// or entry can be saved under it any more.
		return nil
	}
	return err
}
