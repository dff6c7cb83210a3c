package catalog

import (
	"slices"
	"testing"

	"github.com/topicmesh/topicmesh/engine/record"
)

func TestEachHomeOfAQueueHasNumbersOfItsOwn(t *testing.T) {
	j := newJournal(t)
	id := j.must(j.putTopic("q", `{"type":"queue"}`)).Topic.ID
	j.must(j.putTopic("own", `{"type":"queue","mirror":"none"}`))
	want := func(home record.MemberID, base, ceiling uint64) {
		t.Helper()
		for _, s := range []*State{j.state, reloaded(t, j.state)} {
			if q := s.Topic("q"); q.Home != home || q.Numbers != (Numbers{base * NumberSpan, ceiling * NumberSpan}) {
				t.Fatalf("the queue is %+v", q)
			}
			if homes := slices.Collect(s.Homes()); !slices.Equal(homes, []record.MemberID{home}) || s.Topic("own").Home != 2 {
				t.Fatalf("the homes are %v", homes)
			}
		}
	}
	want(2, 0, 1)
	j.must(j.run(Command{ReserveNumbers: &ReserveNumbers{Topic: id, Seq: 2*NumberSpan + 1}}))
	want(2, 0, 3)
	j.must(j.run(Command{MoveHomes: &MoveHomes{From: 2, To: 3}}))
	want(3, 3, 4)
	if len(j.last.Topics) != 1 {
		t.Errorf("the move changed %v", j.last.Topics)
	}

	// Commands that arrive late change nothing.
	j.must(j.run(Command{MoveHomes: &MoveHomes{From: 2, To: 1, Topics: []record.TopicID{id, 7}}}))
	j.must(j.run(Command{ReserveNumbers: &ReserveNumbers{Topic: id, Seq: 9 * NumberSpan}}))
	want(3, 3, 4)

	_ = refused[*InvalidError](t)(j.run(Command{MoveHomes: &MoveHomes{From: 3, To: 9}}))
	_ = refused[*InvalidError](t)(j.run(Command{ReserveNumbers: &ReserveNumbers{Topic: id, Base: 3 * NumberSpan, Seq: 1 << 53}}))
	j.must(j.putTopic("q", `{"lease_ms":500}`))
	want(3, 3, 4)

	j.must(j.run(Command{DeleteTopic: &DeleteTopic{Name: "q"}}))
	if homes := slices.Collect(j.state.Homes()); homes != nil {
		t.Errorf("the homes are %v", homes)
	}
}
