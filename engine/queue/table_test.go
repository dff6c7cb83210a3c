package queue

import (
	"encoding/json"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

func TestATableHoldsOnlyTheJobsThatAreOut(t *testing.T) {
	q := newFixture(t)
	for range 200 {
		q.append(250)
	}
	stuck := q.claim("slow", 1)
	for jobs := q.claim("w", 100); len(jobs) > 0; jobs = q.claim("w", 100) {
		if held := max(cap(q.jobs), cap(q.timed.jobs)); held > 1024 {
			t.Fatalf("the table has room for %d jobs", held)
		}
		q.ack("w", refsOf(jobs)...)
	}
	if skipped := q.ack("slow", refsOf(stuck)...); skipped != nil || q.stats().Count != 0 || len(q.jobs) != 0 {
		t.Errorf("%d jobs are left, and %d in the table", q.stats().Count, len(q.jobs))
	}
}

func TestAFullTableHandsOutOnlyWhatItHas(t *testing.T) {
	q := newFixture(t)
	q.limit = 3
	q.append(5)
	jobs := q.claim("w", 5)
	q.Nack("w", refsOf(jobs[:1]), 0)
	if again := q.claim("w", 5); len(jobs) != 3 || len(again) != 1 || again[0].Number != jobs[0].Number {
		t.Fatalf("got %d jobs and then %d", len(jobs), len(again))
	}
	q.ack("w", refsOf(jobs[1:])...)
	if got := len(q.claim("w", 5)); got != 2 {
		t.Errorf("got %d jobs", got)
	}
}

func TestNoJobGetsANumberAboveTheCeiling(t *testing.T) {
	q := newFixture(t)
	q.append(5)
	jobs, err := q.Claim(Terms{Holder: Holder{Worker: "w"}, Max: 5, LeaseMs: 100, Ceiling: testBase + 2})
	must(t, err)
	if rest := q.claim("w", 5); len(jobs) != 2 || len(rest) != 3 {
		t.Errorf("got %d jobs and then %d", len(jobs), len(rest))
	}
	if skipped := q.ack("w", Ref{Number: 1}, Ref{Number: 2*testBase + 1}); len(skipped) != 2 {
		t.Error("the number of another home finished a job")
	}
}

func TestAJobThatLeftTheLogUnnoticedIsNotHandedOutAgain(t *testing.T) {
	q := newFixture(t)
	q.append(4)
	q.Nack("w", refsOf(q.claim("w", 3)), 0)
	_, err := q.topic.Delete(t.Context(), engine.Selection{Before: 3})
	must(t, err)
	if jobs := q.claim("w", 9); len(jobs) != 2 || jobs[0].Seq != 3 || q.open() != 2 {
		t.Errorf("got %+v", jobs)
	}
}

func TestAcksJoinAcrossPositionsThatWereNeverUsed(t *testing.T) {
	q := newFixture(t)
	for i := range record.Position(10) {
		must(t, q.topic.Accept(t.Context(), []record.Batch{{Stream: 99, Origin: 2, Position: 5*i + 3, Records: q.next(2)}}, engine.FromPeer))
	}
	jobs, _ := q.Ack("w", refsOf(q.claim("w", 20)))
	if set := Positions(jobs); !slices.Equal(set[99], record.Ranges{{After: 0, Last: 49}}) {
		t.Errorf("the acks remove %v", set)
	}
}

func TestSharesAreEvenAndLeaveNothingOver(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		ready, wants, wanted := random.IntN(30), make([]int, random.IntN(6)), 0
		for i := range wants {
			wants[i] = random.IntN(10)
			wanted += wants[i]
		}
		shares, given := Share(ready, wants), 0
		for i, share := range shares {
			given += share
			for j, other := range shares {
				if share > wants[i] || share < wants[i] && (other > share+1 || other > share && j > i) {
					t.Fatalf("%d jobs for %v gives %v", ready, wants, shares)
				}
			}
		}
		if given != min(ready, wanted) {
			t.Fatalf("%d jobs for %v gives %v", ready, wants, shares)
		}
	}
}

func TestADeadLetterKeepsItsMetaAndSaysWhereItCameFrom(t *testing.T) {
	const added = `"$dead_letter_from":"q","$dead_letter_deliveries":3,"$dead_letter_src_seq":12}`
	for meta, kept := range map[string]string{
		``:                                    `{`,
		`{}`:                                  `{`,
		`{"b":1e400,"\u0061":{"c":["},\""]}}`: `{"b":1e400,"\u0061":{"c":["},\""]},`,
		`{"$dead_letter_from":"p","a":1,"$dead_letter_src_seq":1}`: `{"a":1,`,
	} {
		d := Delivery{Item: engine.Item{Record: record.Record{Meta: []byte(meta), Data: []byte("1")}}, Number: 12, Deliveries: 3}
		for _, r := range DeadLetter(testQueue, "q", &d).Records.All() {
			if string(r.Meta) != kept+added || !json.Valid(r.Meta) {
				t.Errorf("%s became %s", meta, r.Meta)
			}
		}
	}
}
