package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/frame"
)

const (
	founded     = 2
	lastApplied = 30
	lastLogged  = 33
	savedTerm   = 4
)

var ownFiles = []string{"identity", "catalog/applied", "catalog/raft.db", "catalog/snapshot-00000000000000000002"}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dir string) (*Store, *catalog.State) {
	t.Helper()
	s, state, err := Open(offline(dir))
	must(t, err)
	t.Cleanup(func() { _ = s.Close() })
	if s.Log != nil {
		s.Log.Leading = func() bool { return false }
	}
	return s, state
}

// served returns the directory of a stopped node whose log entries each make a topic.
func served(t *testing.T) string {
	dir := t.TempDir()
	s, _ := open(t, dir)
	must(t, s.Claim("solo"))
	must(t, s.Bind("cluster", catalog.Found("cluster", founded, catalog.Member{ID: s.Identity().Member, Name: "solo"}, 1)))
	s.Log.Leading = func() bool { return true }
	must(t, s.Log.SetUint64([]byte(termKey), savedTerm))
	for index := uint64(founded + 1); index <= lastLogged; index++ {
		cmd := catalog.Command{
			Request:  catalog.Request{Number: index, Floor: index},
			PutTopic: &catalog.PutTopic{Name: fmt.Sprint("t", index), NewID: record.TopicID(index)},
		}
		data, err := cmd.Encode()
		must(t, errors.Join(err, s.Log.StoreLog(&raft.Log{Index: index, Term: savedTerm, Data: data})))
	}
	must(t, errors.Join(s.SetApplied(lastApplied), s.Close()))
	return dir
}

func contents(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		files[path] = string(data)
		return err
	}))
	return files
}

func TestOpenGivesWhatWasAppliedAndNotWhatWasOnlyLogged(t *testing.T) {
	dir := served(t)
	before := contents(t, dir)
	s, state := open(t, dir)
	must(t, s.Claim("solo"))
	if state.Index() != lastApplied || state.TopicCount() != lastApplied-founded || s.Log.LastChange() != lastLogged {
		t.Errorf("index %d with %d topics", state.Index(), state.TopicCount())
	}
	if !maps.Equal(contents(t, dir), before) {
		t.Error("a restart wrote to the disk, which may be full")
	}
}

// damagedOrIntact fails the test if the directory opens as anything but what was saved.
func damagedOrIntact(t *testing.T, dir, what string, want []byte) (damaged bool) {
	t.Helper()
	s, state, err := Open(offline(dir))
	if err != nil {
		if !isDamage(err) {
			t.Fatalf("%s: %v", what, err)
		}
		return true
	}
	defer func() { _ = s.Close() }()
	got, _ := state.Encode()
	last, _ := s.Log.LastIndex()
	term, _ := s.Log.GetUint64([]byte(termKey))
	if !bytes.Equal(got, want) || last != lastLogged || term != savedTerm {
		t.Fatalf("%s: opened at index %d, with the log at %d in term %d", what, state.Index(), last, term)
	}
	return false
}

func savedState(t *testing.T, dir string) []byte {
	s, state := open(t, dir)
	want, err := state.Encode()
	must(t, errors.Join(err, s.Close()))
	return want
}

func TestAFlippedBitIsNamedOrHarmless(t *testing.T) {
	seed := rand.Uint64()
	t.Log("seed", seed)
	random := rand.New(rand.NewPCG(seed, 0))
	dir := served(t)
	want := savedState(t, dir)
	for _, name := range ownFiles {
		path := filepath.Join(dir, name)
		data, err := os.ReadFile(path)
		must(t, err)
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		must(t, err)
		isLog := filepath.Base(name) == logFile
		for offset, b := range data[:len(bytes.TrimRight(data, "\x00"))] {
			// Of the log, take the start of each page and a sample of the rest.
			if isLog && offset%os.Getpagesize() >= 80 && random.IntN(40) > 0 {
				continue
			}
			flipped := b ^ 1<<random.IntN(8)
			_, err := file.WriteAt([]byte{flipped}, int64(offset))
			must(t, err)
			what := fmt.Sprintf("%s with %#x for %#x at %d", name, flipped, b, offset)
			if !damagedOrIntact(t, dir, what, want) && !isLog {
				t.Fatalf("%s went unnoticed", what)
			}
			_, err = file.WriteAt([]byte{b}, int64(offset))
			must(t, err)
		}
		must(t, file.Close())
	}
}

func TestAMissingEmptyOrShortFileIsNamedAndLeftAlone(t *testing.T) {
	for _, name := range ownFiles {
		for how, harm := range map[string]func(string) error{
			"missing": os.Remove,
			"empty":   func(path string) error { return os.Truncate(path, 0) },
			"short":   func(path string) error { return os.Truncate(path, 30) },
		} {
			dir := served(t)
			must(t, harm(filepath.Join(dir, name)))
			before := contents(t, dir)
			problems := Verify(dir)
			kind, _, _ := strings.Cut(filepath.Base(name), "-")
			if len(problems) != 1 || !isDamage(problems[0]) || !strings.Contains(problems[0].Error(), kind) || !maps.Equal(contents(t, dir), before) {
				t.Errorf("%s %s: %v", how, name, problems)
			}

			must(t, Reset(dir))
			s, state := open(t, dir)
			if id := s.Identity(); id.Name != "solo" || id.Cluster != "" || !id.WasReset || state.Index() != 0 {
				t.Errorf("%s %s, after a reset: %+v", how, name, id)
			}
			kept := slices.Collect(maps.Values(contents(t, dir)))
			for path, data := range before {
				if !slices.Contains(kept, data) {
					t.Errorf("%s %s: the reset lost %s", how, name, path)
				}
			}
		}
	}
}

func TestALogThatEndsBeforeWhatWasAppliedIsDamage(t *testing.T) {
	dir := served(t)
	s, _ := open(t, dir)
	must(t, errors.Join(s.Log.DeleteRange(lastApplied, lastLogged), s.Close()))
	if _, _, err := Open(offline(dir)); !isDamage(err) {
		t.Error(err)
	}
}

func TestAnotherNodesCatalogIsRefused(t *testing.T) {
	dir, other := served(t), served(t)
	must(t, os.Rename(filepath.Join(other, identityFile), filepath.Join(dir, identityFile)))
	if _, _, err := Open(offline(dir)); !isDamage(err) {
		t.Error(err)
	}
}

func TestANewerFormatIsRefusedUntouched(t *testing.T) {
	for i, format := range []frame.Format{identityFormat, appliedFormat, logFormat, snapshotFormat} {
		dir := served(t)
		path := filepath.Join(dir, ownFiles[i])
		data, err := os.ReadFile(path)
		must(t, err)
		newer := frame.Format{Magic: format.Magic, Version: format.Version + 1}
		must(t, os.WriteFile(path, bytes.ReplaceAll(data, format.AppendHeader(nil), newer.AppendHeader(nil)), 0o600))
		before := contents(t, dir)
		_, _, openErr := Open(offline(dir))
		for _, err := range []error{openErr, Reset(dir), Recover(dir)} {
			if _, ok := errors.AsType[*frame.VersionError](err); !ok {
				t.Errorf("%s: %v", ownFiles[i], err)
			}
		}
		if !maps.Equal(contents(t, dir), before) {
			t.Errorf("%s: the directory was changed", ownFiles[i])
		}
	}
}

func TestACrashBetweenMakingTheCatalogAndSavingTheIdentityIsMended(t *testing.T) {
	dir := served(t)
	id, err := readIdentity(dir)
	must(t, errors.Join(err, writeIdentity(dir, Identity{Member: id.Member, Name: id.Name})))
	s, _ := open(t, dir)
	must(t, s.Claim("solo"))
	if saved, _ := readIdentity(dir); saved != id {
		t.Errorf("%+v", saved)
	}
}

func TestARecoveryKeepsTheWholeLogAndWaitsToBeApplied(t *testing.T) {
	dir := served(t)
	must(t, errors.Join(Recover(dir), Recover(dir)))
	s, state := open(t, dir)
	ahead, err := s.Ahead(state.Index())
	must(t, err)
	if state.Index() != lastApplied || ahead.TopicCount() != lastLogged-founded {
		t.Fatalf("applied up to %d, with %d topics to come", state.Index(), ahead.TopicCount())
	}
	must(t, errors.Join(s.SetApplied(ahead.Index()), s.DropSupersededLog()))

	var entry raft.Log
	must(t, s.Log.GetLog(ahead.Index(), &entry))
	if last, _ := s.Log.LastIndex(); last != 0 || entry.Term != savedTerm || !errors.Is(s.Log.GetLog(ahead.Index()-1, &entry), raft.ErrLogNotFound) {
		t.Error("the snapshot should stand in for its last entry, and for no other")
	}
	must(t, s.Close())
	if _, state = open(t, dir); state.Index() != ahead.Index() || len(contents(t, dir)) != len(ownFiles) {
		t.Errorf("index %d, in %d files", state.Index(), len(contents(t, dir)))
	}
}
