package queue

import (
	"errors"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"github.com/topicmesh/topicmesh/wal/frame"
	"github.com/topicmesh/topicmesh/wal/vfs"
	"github.com/topicmesh/topicmesh/wal/vfs/faultfs"
)

func (q *fixture) save(j *Journal) {
	q.t.Helper()
	_, err := j.Save()
	must(q.t, err)
}

func (q *fixture) wantCounts(ready, inFlight int64) {
	q.t.Helper()
	if got := q.Counts(q.stats().Count); got.Ready != ready || got.InFlight != inFlight {
		q.t.Fatalf("the counts are %+v, want %d ready and %d in flight", got, ready, inFlight)
	}
}

func TestAFailedOrTornWriteCostsAtMostARedelivery(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for failAt, failed := 0, true; failed; failAt++ {
		for _, fault := range []error{syscall.ENOSPC, faultfs.ErrHalted} {
			q, calls := newFixture(t), 0
			q.disk.SetHook(func(faultfs.Op, string) error {
				if calls++; calls == failAt+1 {
					return fault
				}
				return nil
			})
			q.append(10)
			j, synced := q.files().Follow(testQueue, q.Table), int64(0)
			for leased := int64(2); leased <= 8; leased += 2 {
				q.claim("w", 2)
				if _, err := j.Save(); err == nil && j.Sync() == nil {
					synced = leased
				}
			}
			if failed = calls > failAt; !q.disk.Halted() {
				q.disk.SetHook(nil)
				q.save(j)
				must(t, j.Sync())
				synced = 8
			}
			q.disk = q.disk.PowerLoss(random)
			must(t, q.restart())
			leased := q.Counts(10).InFlight
			if leased < synced || leased > 8 || int64(len(q.claim("other", 10))) != 10-leased {
				t.Fatalf("%v at call %d: %d leases of %d synced", fault, failAt, leased, synced)
			}
		}
	}
}

func TestALeaseFileStaysSmallAndIsNotKeptOpen(t *testing.T) {
	q := newFixture(t)
	q.append(1000)
	j := q.files().Follow(testQueue, q.Table)
	refs := refsOf(q.claim("w", 1000))
	for range 400 {
		q.Extend("w", refs, 100)
		q.save(j)
	}
	files, err := q.disk.List("/leases")
	if must(t, err); len(files) != 1 || files[0].Size > rewriteSlack+200_000 || q.disk.Handles() != 0 {
		t.Errorf("the files are %v, with %d open", files, q.disk.Handles())
	}
	must(t, q.restart())
	if skipped := q.ack("w", refs...); skipped != nil {
		t.Errorf("the leases of %v are lost", skipped)
	}
}

func TestSavedLeasesBindOnlyTheirOwnJobsAtTheirOwnHome(t *testing.T) {
	q := newFixture(t)
	q.append(3)
	q.claim("w", 2)
	q.save(q.files().Follow(testQueue, q.Table))

	later := NewTable(q.topic, 2*testBase, 0)
	must(t, q.files().Load(testQueue, later))
	if later.open() != 0 {
		t.Error("a later home took up the leases")
	}

	other := newFixture(t)
	other.disk = q.disk
	other.append(3)
	must(t, other.restart())
	if jobs := other.claim("w", 3); len(jobs) != 3 || jobs[0].Deliveries != 1 {
		t.Errorf("other records under the same seqs gave %+v", jobs)
	}
}

func TestADamagedLeaseFileIsNamedAndANewerOneRefused(t *testing.T) {
	q := newFixture(t)
	q.append(3)
	q.claim("w", 2)
	q.save(q.files().Follow(testQueue, q.Table))
	path := q.files().path(testQueue)
	q.disk.FlipBit(path, frame.HeaderSize+frame.Overhead+2)
	if damage, ok := errors.AsType[*frame.DamageError](q.restart()); !ok || damage.Path != path || damage.Offset != frame.HeaderSize {
		t.Fatalf("the damage is reported as %v", damage)
	}
	q.wantCounts(3, 0)

	must(t, vfs.Replace(q.disk, path, frame.Format{Magic: Format.Magic, Version: Format.Version + 1}.AppendHeader(nil)))
	if _, ok := errors.AsType[*frame.VersionError](q.files().Check(testQueue)); !ok {
		t.Error("a newer file was accepted")
	}
	queues, err := q.files().List()
	if must(t, errors.Join(err, q.files().Remove(testQueue))); !slices.Contains(queues, testQueue) || len(q.disk.Paths()) > 0 {
		t.Errorf("listed %v, and left %v", queues, q.disk.Paths())
	}
}
