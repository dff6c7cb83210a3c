package catalog

import (
	"fmt"
	"strings"
	"testing"
)

const oneToTwo = `"source_node":"n1","dest_node":"n2"`

func TestANewRouterHasDefaultsAndCreatesItsTopics(t *testing.T) {
	j := newJournal(t)
	made := j.must(j.putRouter("r", "a", "b", ""))
	r, v := made.Router, made.Router.Current()
	want := RouterVersion{Index: j.state.Index(), Time: v.Time, PreserveNode: true, PreserveTag: true, MaxHops: 8}
	if !made.Created || !r.CreateDest || v != want || v.Time == 0 || v.Guarantee() != AtLeastOnce || len(j.last.Topics) != 2 {
		t.Errorf("%+v", r)
	}
	if j.state.RoutersFrom(j.state.Topic("a").ID)[0].ID != r.ID || j.state.RoutersInto(j.state.Topic("b").ID)[0].ID != r.ID {
		t.Error("the router is not found by its ends")
	}
}

func TestAnUpdateKeepsWhatItLeavesOutAndTheIDUnlessAnEndMoves(t *testing.T) {
	j := newJournal(t)
	first := j.must(j.putRouter("r", "a", "b", `"filter":["tag","Glob","x*"],"preserve_tag":false,"guarantee":"exactly_once"`)).Router
	if j.must(j.putRouter("r", "a", "b", `"filter":["tag","Glob","x*"]`)); len(j.last.Routers) > 0 {
		t.Error("a repeat made a new version")
	}
	second := j.must(j.putRouter("r", "a", "b", `"max_hops":3`)).Router
	if v := second.Current(); second.ID != first.ID || len(second.Versions) != 2 || len(j.last.DroppedRouters) > 0 ||
		v.MaxHops != 3 || v.PreserveTag || !v.ExactlyOnce || v.Filter.Tag != "x" || len(first.Versions) != 1 {
		t.Errorf("%+v", second)
	}
	moved := j.must(j.putRouter("r", "a", "c", `"filter":null`))
	if r := moved.Router; moved.Created || r.ID == first.ID || len(r.Versions) != 1 || r.Current().Filter != nil || r.Current().MaxHops != 3 {
		t.Errorf("%+v", r)
	}
	if j.last.DroppedRouters[0].ID != first.ID || len(j.state.RoutersInto(first.DestID)) > 0 {
		t.Error("the router's old ends were not let go")
	}
}

func TestARouterKeepsItsNewestVersions(t *testing.T) {
	j := newJournal(t)
	first := j.must(j.putRouter("r", "a", "b", "")).Router
	for i := range 40 {
		j.must(j.putRouter("r", "a", "b", fmt.Sprintf(`"preserve_tag":%t`, i%2 == 1)))
	}
	if r := j.state.Router("r"); len(r.Versions) != 32 || r.Current().Index != j.state.Index() || r.CreatedIndex != first.Current().Index {
		t.Errorf("%+v", r)
	}
}

func TestACycleIsRefusedWithItsPathUnlessAllowed(t *testing.T) {
	j := newJournal(t)
	j.chain("a", "b", "c", "out")
	wantList(t, refused[*CycleError](t)(j.putRouter("back", "c", "a", "")).Path, "c", "a", "b", "c")
	back := j.must(j.putRouter("back", "c", "a", `"allow_cycle":true`)).Router
	if s := j.state; !s.OnCycle(back) || !s.OnCycle(s.Router("a->b")) || s.OnCycle(s.Router("c->out")) {
		t.Error("the ring should be a, b and c")
	}
	j.must(j.putRouter("a->b", "a", "b", `"max_hops":2`))
	j.chain("out", "further")
	wantList(t, refused[*CycleError](t)(j.putRouter("back", "c", "a", `"allow_cycle":false`)).Path, "c", "a", "b", "c")
	wantList(t, refused[*CycleError](t)(j.putRouter("twin", "a", "b", "")).Path, "a", "b", "c", "a")
}

func TestARouterCanBeTurnedRoundOrGivenAnotherSource(t *testing.T) {
	j := newJournal(t)
	j.must(j.putRouter("r", "a", "b", ""))
	j.must(j.putRouter("r", "b", "a", ""))
	j.must(j.putRouter("r", "c", "a", ""))
}

func TestADestHasOneSource(t *testing.T) {
	j := newJournal(t)
	j.chain("a", "b")
	j.must(j.putRouter("second", "a", "b", ""))
	for _, name := range []string{"third", "second"} {
		if err := refused[*IncompatibleError](t)(j.putRouter(name, "other", "b", "")); err.Reason != ReasonFanIn || err.Topic != "b" {
			t.Error(err)
		}
	}
}

func TestAMissingDestOrAFullCatalogRefusesARouterWhole(t *testing.T) {
	j := newJournal(t)
	if err := refused[*NotFoundError](t)(j.putRouter("r", "a", "b", `"create_dest":false`)); err.Topic != "b" {
		t.Error(err)
	}
	j.maxTopics = 1
	if err := refused[*LimitError](t)(j.putRouter("r", "a", "b", "")); err.Limit != "max_topics" {
		t.Error(err)
	}
	j.maxTopics, j.maxRouters = 0, 1
	j.must(j.putRouter("r", "a", "b", ""))
	j.must(j.putRouter("r", "a", "c", ""))
	if err := refused[*LimitError](t)(j.putRouter("s", "x", "y", "")); err.Limit != "max_routers" {
		t.Error(err)
	}
}

func TestABadRouterIsRefusedWithTheReason(t *testing.T) {
	j := newJournal(t)
	for _, c := range []struct{ dest, fields, want string }{
		{"a", "", "different topics"},
		{"b c", "", "dest:"},
		{"b", `"source":null`, "needs source"},
		{"b", `"max_hops":0`, "1 to 32"},
		{"b", `"max_hops":33`, "1 to 32"},
		{"b", `"guarantee":"twice"`, "exactly_once"},
		{"a", `"source_node":"n1"`, "both"},
		{"a", `"source_node":"n1","dest_node":"n1"`, "different nodes"},
		{"a", `"source_node":"n1","dest_node":"n9"`, "not a member"},
		{"b", oneToTwo, "combine it with a topic router"},
		{"a", oneToTwo + `,"filter":"x"`, "combine it with a topic router"},
		{"a", oneToTwo + `,"preserve_node":false`, "combine it with a topic router"},
		{"a", oneToTwo + `,"preserve_tag":false`, "combine it with a topic router"},
	} {
		if err := refused[*InvalidError](t)(j.putRouter("r", "a", c.dest, c.fields)); !strings.Contains(err.Message, c.want) {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestMirrorRoutersAllowFanInAndNeedConsentForRings(t *testing.T) {
	j := newJournal(t)
	j.must(j.putTopic("everywhere", "{}"))
	if err := refused[*IncompatibleError](t)(j.putRouter("r", "everywhere", "everywhere", oneToTwo)); err.Reason != ReasonMirrored {
		t.Error(err)
	}
	mirror := func(from, to, more string) (Outcome, error) {
		return j.putRouter(from+"->"+to, "t", "t", fmt.Sprintf(`"source_node":%q,"dest_node":%q%s`, from, to, more))
	}
	r := j.must(mirror("n1", "n2", "")).Router
	if !r.IsMirror() || r.SourceID != r.DestID || j.state.Topic("t").Config.Mirror != MirrorNone {
		t.Errorf("%+v", r)
	}
	j.must(mirror("n2", "n3", ""))
	wantList(t, refused[*CycleError](t)(mirror("n3", "n1", "")).Path, "n3", "n1", "n2", "n3")
	j.must(mirror("n1", "n3", ""))
	if j.state.OnCycle(j.must(mirror("n3", "n1", `,"allow_cycle":true`)).Router) {
		t.Error("a ring of nodes is no ring of topics")
	}
	j.chain("feed", "t", "onward")

	j.must(j.run(Command{RemoveMember: &RemoveMember{Name: "n2"}}))
	if kept := j.must(j.putRouter("n1->n2", "t", "t", `"max_hops":2`)).Router; kept.ID != r.ID || kept.DestNode != "n2" {
		t.Errorf("%+v", kept)
	}
}

func TestDeletingATopicTakesEveryRouterThatNamesIt(t *testing.T) {
	j := newJournal(t)
	j.must(j.putRouter("mirror", "b", "b", oneToTwo))
	j.chain("a", "b", "c", "d")
	id := j.state.Topic("b").ID
	gone := j.must(j.run(Command{DeleteTopic: &DeleteTopic{Name: "b"}}))
	wantList(t, gone.RoutersRemoved, "a->b", "b->c", "mirror")
	if s := j.state; !s.Deleted(id) || s.RouterCount() != 1 || s.TopicCount() != 3 || len(j.last.DroppedRouters) != 3 {
		t.Errorf("%+v", j.last)
	}
	if j.must(j.run(Command{DeleteTopic: &DeleteTopic{Name: "b"}})).Deleted || j.must(j.run(Command{DeleteRouter: &DeleteRouter{Name: "a->b"}})).Deleted {
		t.Error("what is absent was reported as deleted")
	}
	j.chain("other", "c")
}
