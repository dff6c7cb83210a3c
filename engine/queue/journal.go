package queue

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/frame"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// Format is the envelope of a lease file. Each frame has some jobs as they then
// stood, and a later word on a job replaces an earlier one:
//
//	frame:  base | dead letters so far | job...
//	job:    seq | stream id | position | deliveries | state u8 | due
//	        if leased: lease id | worker bytes, empty for that of the job before
//
// Nothing is written when a job is finished, since the log shows that.
var Format = frame.Format{Magic: "TMESHLSE", Version: 1}

const (
	fileSuffix = ".leases"
	// A file is written afresh once it has grown by its first size and this much.
	rewriteSlack = 4 << 20
	frameJobs    = 4096
)

// Files is the directory of a node's lease files, one for each queue that has any.
type Files struct {
	FS  vfs.FS
	Dir string
}

func (f Files) path(queue record.TopicID) string {
	return filepath.Join(f.Dir, queue.String()+fileSuffix)
}

// List returns the queues that have a file.
func (f Files) List() (queues []record.TopicID, err error) {
	infos, err := f.FS.List(f.Dir)
	for _, info := range infos {
		name, isOurs := strings.CutSuffix(info.Name, fileSuffix)
		if id, err := record.ParseID[record.TopicID](name); isOurs && err == nil {
			queues = append(queues, id)
		}
	}
	return queues, unlessMissing(err)
}

// Remove erases a queue's file, if it has one.
func (f Files) Remove(queue record.TopicID) error {
	return errors.Join(unlessMissing(f.FS.Remove(f.path(queue))), unlessMissing(f.FS.Remove(f.path(queue)+vfs.TempSuffix)))
}

func unlessMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// Check reads a queue's file through. Its error may be a *frame.DamageError or a
// *frame.VersionError.
func (f Files) Check(queue record.TopicID) error {
	return f.scan(queue, func(uint64, int64, []Job) {})
}

func (f Files) scan(queue record.TopicID, visit func(base uint64, deadLettered int64, jobs []Job)) error {
	data, err := vfs.ReadFrom(f.FS, f.path(queue), 0)
	if err != nil {
		return unlessMissing(err)
	}
	return Format.ScanTail(frame.Piece{Path: f.path(queue), Data: data}, func(_ int64, payload []byte) error {
		d := record.NewDecoder(payload)
		base, deadLettered, jobs := d.Uint(), d.Int(), decodeJobs(d)
		err := d.Finish()
		if err == nil {
			visit(base, deadLettered, jobs)
		}
		return err
	})
}

func (t *Table) appendFrame(b []byte, jobs []*Job) []byte {
	b = record.AppendUint(record.AppendUint(b, t.base), t.deadLettered)
	worker := ""
	for _, job := range jobs {
		s := job.state
		if s == finishing {
			s = leased
		}
		if s == gone {
			continue
		} else if s == doomed || s == leased && job.holder.Line != 0 {
			s = ready // a claim dooms it again, and no line outlives the process
		}
		b = record.AppendUint(record.AppendID(record.AppendUint(b, job.seq), job.stream), job.positions.Last)
		b = record.AppendUint(append(record.AppendUint(b, job.deliveries), byte(s)), job.due)
		if s != leased {
			continue
		}
		if b = record.AppendID(b, job.lease); job.holder.Worker == worker {
			b = record.AppendBytes(b, "")
		} else {
			worker = job.holder.Worker
			b = record.AppendBytes(b, worker)
		}
	}
	return b
}

func decodeJobs(d *record.Decoder) (jobs []Job) {
	worker := ""
	for d.More() {
		job := Job{seq: record.Seq(d.Uint()), stream: record.StreamID(d.ID()), positions: record.Range{Last: record.Position(d.Uint())}}
		job.deliveries, job.state, job.due = d.Int(), state(d.Byte()), d.Int()
		if d.Require(job.state >= ready && job.state <= delayed); job.state == leased {
			job.lease = LeaseID(d.ID())
			if name := d.Bytes(); len(name) > 0 {
				worker = string(name)
			}
			job.holder.Worker = worker
		}
		jobs = append(jobs, job)
	}
	return jobs
}

// Load fills a new table from a queue's file. It passes over what an earlier home
// wrote. After a *frame.DamageError the table has what came before the damage and
// may be used; after any other error it may not.
func (f Files) Load(queue record.TopicID, t *Table) error {
	saved := map[record.Seq]Job{}
	scanErr := f.scan(queue, func(base uint64, deadLettered int64, jobs []Job) {
		if base == t.base {
			t.deadLettered = deadLettered
			for _, job := range jobs {
				saved[job.seq] = job
			}
		}
	})
	if err := t.restore(saved); err != nil {
		return fmt.Errorf("%w: %v", engine.ErrStorageFailed, err) //nolint:errorlint // the log's damage must not pass for the file's
	}
	return scanErr
}

// restore admits the log's records as far as any was delivered. One that has not
// the identity which was saved for its seq starts afresh.
func (t *Table) restore(saved map[record.Seq]Job) error {
	if len(saved) == 0 {
		return nil
	}
	for last := slices.Max(slices.Collect(maps.Keys(saved))); ; {
		page, err := t.log.Read(engine.Query{From: t.cursor, Limit: frameJobs, MaxBytes: claimBytes})
		if err != nil {
			return err
		}
		for i := range page.Records {
			item := &page.Records[i]
			if item.Seq > last || t.open() >= t.limit {
				return nil
			}
			job, was := t.admit(item), saved[item.Seq]
			if was.stream != item.Stream || was.positions.Last != item.Position {
				was = Job{state: ready}
			}
			job.deliveries, job.due, job.lease, job.holder = was.deliveries, was.due, was.lease, was.holder
			t.enter(job, was.state)
		}
		if t.cursor = page.Next; page.Next >= min(page.Head, last) {
			return nil
		}
	}
}

// Journal writes a table's changes to its file. It keeps no file open.
type Journal struct {
	files Files
	path  string
	table *Table

	size, whole  int64 // of the file now, and when it was last written afresh
	deadLettered int64 // as last written
	// unsound says that the file lacks something, or must not be added to.
	unsound atomic.Bool
}

// Follow has the table note its changes for a Journal, whose first Save replaces the
// queue's file.
func (f Files) Follow(queue record.TopicID, t *Table) *Journal {
	j := &Journal{files: f, path: f.path(queue), table: t}
	j.unsound.Store(true)
	t.followed = true
	return j
}

// Stop has the table note no more changes.
func (j *Journal) Stop() { j.table.followed, j.table.unsaved = false, nil }

// Skip leaves the changes so far unwritten, to be made up for by the next Save.
func (j *Journal) Skip() {
	j.table.unsaved = nil
	j.unsound.Store(true)
}

// Save gives the kernel what has changed, and reports whether it then needs a Sync
// to outlive the power. It counts as a call on the table. After an error the next
// Save makes up for this one.
func (j *Journal) Save() (unsynced bool, err error) {
	t := j.table
	switch {
	case j.unsound.Swap(false) || j.size > 2*j.whole+rewriteSlack:
		err = j.rewrite()
	case len(t.unsaved) > 0 || t.deadLettered != j.deadLettered:
		unsynced, err = true, j.append()
	}
	if t.unsaved, j.deadLettered = nil, t.deadLettered; err != nil {
		j.unsound.Store(true)
	}
	return unsynced && err == nil, err
}

func (j *Journal) append() error {
	data := j.table.appendFrame(frame.Begin(make([]byte, 0, 64+40*len(j.table.unsaved))), j.table.unsaved)
	frame.SaltOf(j.path).Seal(data, j.size, j.whole)
	file, err := j.files.FS.Open(j.path)
	if err != nil {
		return err
	}
	_, err = file.WriteAt(data, j.size)
	j.size += int64(len(data))
	return errors.Join(err, file.Close())
}

func (j *Journal) rewrite() error {
	salt, data := frame.SaltOf(j.path), Format.AppendHeader(nil)
	for jobs, first := j.table.jobs, true; first || len(jobs) > 0; first = false {
		at, n := len(data), min(len(jobs), frameJobs)
		data, jobs = j.table.appendFrame(frame.Begin(data), jobs[:n]), jobs[n:]
		salt.Seal(data[at:], int64(at), int64(at))
	}
	// The file appears whole or not at all, so each frame can vouch for those before.
	data = append(data, salt.Proof(int64(len(data)), int64(len(data)))...)
	j.size, j.whole = int64(len(data)), int64(len(data))
	if err := j.files.FS.MakeDir(j.files.Dir); err != nil {
		return err
	}
	return vfs.Replace(j.files.FS, j.path, data)
}

// Sync makes what has been saved outlive the power. It may run beside other calls.
func (j *Journal) Sync() error {
	err := vfs.Sync(j.files.FS, j.path)
	if err != nil {
		j.unsound.Store(true)
	}
	return err
}
