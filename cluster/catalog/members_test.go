package catalog

import (
	"testing"

	"github.com/topicmesh/topicmesh/engine/record"
)

func TestAMemberIsReplacedOnlyByOneWhoNamesIt(t *testing.T) {
	j := newJournal(t)
	_ = refused[*InvalidError](t)(j.run(Command{PutMember: &PutMember{ID: 4, Name: "n2"}}))
	j.must(j.run(Command{PutMember: &PutMember{ID: 4, Name: "n2", Replaces: 2}}))
	if heir, _ := j.state.MemberByName("n2"); !j.last.Members || heir.ID != 4 || j.state.IsMember(2) || j.state.MemberName(2) != "n2" {
		t.Errorf("%+v", j.state.Roster())
	}
	_ = refused[*InvalidError](t)(j.run(Command{PutMember: &PutMember{ID: 5, Name: "n2", Replaces: 2}}))
	_ = refused[*InvalidError](t)(j.run(Command{PutMember: &PutMember{ID: 2, Name: "back"}}))
}

func TestAClusterIsFormedOnceItHasHadItsVoters(t *testing.T) {
	j := &journal{t: t, state: Found("cluster", 2, Member{ID: 1, Name: "n1"}, 2)}
	j.must(j.run(Command{PutMember: &PutMember{ID: 2, Name: "n2"}}))
	if j.state.Formed() || reloaded(t, j.state).Formed() || Empty().Formed() {
		t.Error("formed with one voter of two")
	}
	draft := j.state.Edit()
	draft.SetVoters(10, []record.MemberID{1, 2})
	draft.SetVoters(11, []record.MemberID{1})
	if !draft.Finish().After.Formed() {
		t.Error("a cluster that shrinks should stay formed")
	}
}
