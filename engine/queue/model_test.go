package queue

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

// modelJob is a job as the documentation describes one.
type modelJob struct {
	deliveries int64
	holder     Holder // zero unless it was last claimed
	lease      LeaseID
	until      int64
	doomed     bool
}

// model runs the same calls on a table and on a plain map of every job in the log.
type model struct {
	*fixture
	random  *rand.Rand
	journal *Journal

	jobs          map[uint64]*modelJob // by seq
	given         []Ref                // every lease so far
	leases        map[LeaseID]bool
	maxDeliveries int64
	deadLetters   int64
	copied        record.Position // in a stream that skips positions
}

func (m *model) seqs() []uint64 { return slices.Sorted(maps.Keys(m.jobs)) }

func (m *model) isLeased(job *modelJob) bool { return job.holder.Worker != "" && job.until > m.time }
func (m *model) isReady(job *modelJob) bool  { return job.until <= m.time && !job.doomed }

func (m *model) same(what string, got, want any) {
	m.t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		m.t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func (m *model) worker() string { return fmt.Sprint("w", m.random.IntN(2)) }

func (m *model) write() {
	head, count := uint64(m.stats().Head), 1+m.random.IntN(8)
	if m.random.IntN(2) == 0 {
		m.append(count)
	} else {
		batch := record.Batch{Stream: 99, Origin: 2, Position: m.copied + 1 + record.Position(m.random.IntN(3)), Records: m.next(count)}
		must(m.t, m.topic.Accept(m.t.Context(), []record.Batch{batch}, engine.FromPeer))
		m.copied = batch.End()
	}
	for i := range uint64(count) {
		m.jobs[head+1+i] = &modelJob{}
	}
}

func (m *model) claimSome() {
	terms := Terms{
		Holder: Holder{m.worker(), LineID(m.random.IntN(3))}, Max: 1 + m.random.IntN(10), LeaseMs: 1 + m.random.Int64N(300),
		MaxDeliveries: m.maxDeliveries, Ceiling: math.MaxUint64,
	}
	got, err := m.Claim(terms)
	must(m.t, err)
	given := 0
	for _, seq := range m.seqs() {
		job := m.jobs[seq]
		if given == terms.Max || !m.isReady(job) {
			continue
		}
		if job.doomed = m.maxDeliveries > 0 && job.deliveries >= m.maxDeliveries; job.doomed {
			continue
		}
		if given++; given > len(got) {
			m.t.Fatalf("job %d was not handed out", seq)
		}
		d := got[given-1]
		*job = modelJob{deliveries: job.deliveries + 1, holder: terms.Holder, lease: d.Lease, until: m.time + terms.LeaseMs}
		m.same("a delivery", []any{d.Number, string(d.Data), d.Deliveries, d.Deadline, m.leases[d.Lease]}, []any{testBase + seq, seq, job.deliveries, job.until, false})
		m.leases[d.Lease], m.given = true, append(m.given, Ref{d.Number, d.Lease})
	}
	m.same("jobs claimed", len(got), given)
}

// name picks recent leases, some stale, and returns which of them the worker holds.
func (m *model) name(worker string) (refs []Ref, held, skipped []uint64) {
	for range min(m.random.IntN(12), len(m.given)) {
		ref := m.given[len(m.given)-1-m.random.IntN(min(len(m.given), 20))]
		if m.random.IntN(2) == 0 {
			ref.Lease = 0
		}
		refs = append(refs, ref)
		seq := ref.Number - testBase
		job := m.jobs[seq]
		if job != nil && m.isLeased(job) && job.holder.Worker == worker && (ref.Lease == 0 || ref.Lease == job.lease) && !slices.Contains(held, seq) {
			held = append(held, seq)
		} else {
			skipped = append(skipped, ref.Number)
		}
	}
	return refs, held, skipped
}

func (m *model) settle() {
	worker, ms := m.worker(), m.random.Int64N(3)*100
	refs, held, want := m.name(worker)
	var skipped []uint64
	act := func(uint64) {}
	switch m.random.IntN(6) {
	case 0:
		var jobs []*Job
		jobs, skipped = m.Ack(worker, refs)
		m.Reinstate(jobs)
	case 1, 2:
		skipped, act = m.Nack(worker, refs, ms), func(seq uint64) { m.jobs[seq].holder, m.jobs[seq].until = Holder{}, m.time+ms }
	case 3:
		_, skipped, _ = m.Extend(worker, refs, ms+1)
		act = func(seq uint64) { m.jobs[seq].until = m.time + ms + 1 }
	default:
		skipped, act = m.ack(worker, refs...), func(seq uint64) { delete(m.jobs, seq) }
	}
	m.same("skipped", skipped, want)
	for _, seq := range held {
		act(seq)
	}
}

func (m *model) endLine(line LineID) {
	for _, job := range m.jobs {
		if job.holder.Line == line {
			job.holder, job.until = Holder{}, 0
		}
	}
}

func (m *model) pardon() {
	for _, job := range m.jobs {
		job.doomed = false
	}
}

func (m *model) deleteOne() {
	page, err := m.topic.Read(engine.Query{Limit: 20})
	if must(m.t, err); len(page.Records) == 0 {
		return
	}
	r := page.Records[m.random.IntN(len(page.Records))]
	deleted := record.Set{r.Stream: {{After: r.After, Last: r.Position}}}
	_, err = m.topic.Remove(deleted)
	must(m.t, err)
	m.Forget(0, deleted)
	delete(m.jobs, uint64(r.Seq))
}

func (m *model) evict() {
	keep := 1 + m.random.IntN(30)
	m.setCap(int64(keep))
	m.setCap(0)
	for _, seq := range m.seqs()[:max(len(m.jobs)-keep, 0)] {
		delete(m.jobs, seq)
	}
}

func (m *model) moveDeadLetters() {
	most := 1 + m.random.IntN(5)
	jobs, last, err := m.Doomed(most)
	must(m.t, err)
	want := slices.DeleteFunc(m.seqs(), func(seq uint64) bool { return !m.jobs[seq].doomed })
	m.same("doomed", len(jobs), min(most, len(want)))
	for i, d := range last {
		m.same("a dead letter", []any{string(d.Data), d.Deliveries}, []any{want[i], m.jobs[want[i]].deliveries})
	}
	if m.random.IntN(3) > 0 { // or else the dead-letter topic was full
		m.remove(jobs)
		m.CountDeadLetters(len(jobs))
		for _, seq := range want[:len(jobs)] {
			delete(m.jobs, seq)
			m.deadLetters++
		}
	}
}

func (m *model) step() {
	switch n := m.random.IntN(100); {
	case n < 14:
		m.write()
	case n < 40:
		m.claimSome()
	case n < 74:
		m.settle()
	case n < 84:
		m.time += m.random.Int64N(80)
	case n < 87:
		line := LineID(1 + m.random.IntN(2))
		m.Release(line)
		m.endLine(line)
	case n < 90:
		m.deleteOne()
	case n < 91:
		m.evict()
	case n < 96:
		m.moveDeadLetters()
	case n < 97:
		m.maxDeliveries = m.random.Int64N(4)
		m.Pardon()
		m.pardon()
	case n < 98:
		must(m.t, m.engine.Checkpoint())
	default:
		must(m.t, m.restart())
		m.journal = m.files().Follow(testQueue, m.Table)
		m.endLine(1)
		m.endLine(2)
		m.pardon()
	}
	_, err := m.journal.Save()
	must(m.t, err)
}

func (m *model) check() {
	stats := m.stats()
	m.Forget(stats.Earliest, nil)
	m.Advance(m.time)
	want, held, due := Counts{DeadLettered: m.deadLetters}, map[LineID]int{}, int64(math.MaxInt64)
	for _, job := range m.jobs {
		if m.isLeased(job) {
			want.InFlight++
			held[job.holder.Line]++
		} else if m.isReady(job) {
			want.Ready++
		}
		if job.until > m.time {
			due = min(due, job.until)
		}
	}
	m.same("records in the log", stats.Count, len(m.jobs))
	m.same("counts", m.Counts(stats.Count), want)
	m.same("held by lines", []int{m.Held(1), m.Held(2)}, []int{held[1], held[2]})
	if at, ok := m.NextDue(); ok || due != math.MaxInt64 {
		m.same("next due", at, due)
	}
}

func TestRandomCallsAgreeWithAPlainModel(t *testing.T) {
	seed, err := strconv.ParseUint(os.Getenv("SEED"), 10, 64)
	if err != nil {
		seed = rand.Uint64()
	}
	t.Logf("SEED=%d", seed)
	for round := range uint64(20) {
		m := &model{fixture: newFixture(t), random: rand.New(rand.NewPCG(seed, round)), jobs: map[uint64]*modelJob{}, leases: map[LeaseID]bool{}}
		m.maxDeliveries, m.journal = int64(round%3), m.files().Follow(testQueue, m.Table)
		m.call = math.MaxUint16 - 10
		for range 1500 {
			m.step()
			m.check()
		}
	}
}
