package catalog

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"testing"
)

func encoded(t *testing.T, s *State) []byte {
	t.Helper()
	data, err := s.Encode()
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func reloaded(t *testing.T, s *State) *State {
	t.Helper()
	loaded, err := DecodeState(encoded(t, s))
	if err != nil {
		t.Fatal(err)
	}
	return loaded
}

func TestARepeatedCommandIsAppliedOnceEvenAcrossASnapshot(t *testing.T) {
	j := newJournal(t)
	j.must(j.putTopic("t", "{}"))
	remove := j.stamp(Command{DeleteTopic: &DeleteTopic{Name: "t"}})
	cycle := j.stamp(j.routerCommand("r", "x", "x", ""))
	remove.Request, cycle.Request = Request{Session: 9, Number: 0}, Request{Session: 9, Number: 1}
	j.apply(remove, cycle)
	j.must(j.putTopic("t", "{}"))

	j.state = reloaded(t, j.state)
	j.apply(remove, cycle)
	if j.state.Topic("t") == nil || !j.state.Receipt(remove.Request).Outcome.Deleted {
		t.Fatal("the repeat was applied, or lost its first outcome")
	}
	if _, ok := errors.AsType[*InvalidError](j.state.Receipt(cycle.Request).Err()); !ok {
		t.Error("a refusal lost its type")
	}

	later := j.stamp(j.topicCommand("u", "{}"))
	later.Request = Request{Session: 9, Number: 2, Floor: 2}
	j.apply(later, remove)
	if j.state.Topic("t") == nil || j.state.Receipt(remove.Request) != nil {
		t.Error("a command that its proposer had finished with was applied, or its receipt kept")
	}
}

func TestOnlyTheSessionsThatWereUsedLastAreKept(t *testing.T) {
	j := newJournal(t)
	for session := range uint64(2 * keptSessions) {
		j.apply(Command{Request: Request{Session: session + 10}, DeleteRouter: &DeleteRouter{Name: "r"}})
		j.must(j.putTopic("t", "{}"))
	}
	if s := j.state.sessions; s.len() != keptSessions || !s.has(1) || s.has(10) {
		t.Errorf("%d sessions", s.len())
	}
}

func TestNewerFormatsAreRefused(t *testing.T) {
	for _, data := range []string{"", "\x02{}", "\x01" + `{"rename_topic":{}}`, "\x01" + `{"put_topic":{"patch":{"colour":1}}}`} {
		if _, err := DecodeCommand([]byte(data)); err == nil {
			t.Errorf("the command %q was accepted", data)
		}
	}
	if _, err := DecodeState([]byte("\x02{}")); !errors.Is(err, errNewerSnapshot) {
		t.Error(err)
	}
}

func randomCommand(j *journal, random *rand.Rand) Command {
	topic := func() string { return fmt.Sprint("t", random.IntN(6)) }
	router := fmt.Sprint("r", random.IntN(6))
	allow := fmt.Sprintf(`"allow_cycle":%t`, random.IntN(3) == 0)
	switch random.IntN(10) {
	case 0:
		return Command{DeleteTopic: &DeleteTopic{Name: topic()}}
	case 1:
		return Command{DeleteRouter: &DeleteRouter{Name: router}}
	case 2, 3:
		return j.topicCommand(topic(), fmt.Sprintf(`{"priority":%d}`, random.IntN(2)))
	case 4:
		name := topic()
		return j.routerCommand(router, name, name, fmt.Sprintf(`"source_node":"n%d","dest_node":"n%d",%s`, random.IntN(3)+1, random.IntN(3)+1, allow))
	default:
		return j.routerCommand(router, topic(), topic(), `"source_node":null,"dest_node":null,`+allow)
	}
}

// checkGraph finds the rules broken by looking at every router, with no index.
func checkGraph(t *testing.T, s *State) {
	t.Helper()
	sources, strict := map[string]string{}, map[string]string{}
	for r := range s.Routers("", "") {
		if s.TopicByID(r.SourceID) == nil || s.TopicByID(r.DestID) == nil {
			t.Fatalf("%+v outlived a topic", r)
		}
		if r.IsMirror() {
			continue
		}
		if other := sources[r.Dest]; other != "" && other != r.Source {
			t.Fatalf("%s has two sources", r.Dest)
		}
		if sources[r.Dest] = r.Source; !r.Current().AllowCycle {
			strict[r.Dest] = r.Source
		}
	}
	for start := range strict {
		for at, steps := strict[start], 0; at != "" && steps <= len(strict); at, steps = strict[at], steps+1 {
			if at == start {
				t.Fatalf("%s is on a ring that no router allows", start)
			}
		}
	}
}

func TestRandomHistoriesKeepTheRulesAndAgreeWithTheirSnapshots(t *testing.T) {
	seed := rand.Uint64()
	t.Log("seed", seed)
	random := rand.New(rand.NewPCG(seed, 0))
	j := newJournal(t)
	for range 600 {
		var batch []Command
		for range 1 + random.IntN(4) {
			batch = append(batch, j.stamp(randomCommand(j, random)))
		}
		before, frozen := j.state, encoded(t, j.state)
		twin := &journal{t: t, state: reloaded(t, before)}
		j.apply(batch...)
		for _, cmd := range batch {
			twin.apply(cmd)
		}
		checkGraph(t, j.state)
		if !bytes.Equal(encoded(t, before), frozen) {
			t.Fatal("an earlier state changed")
		}
		if !bytes.Equal(encoded(t, j.state), encoded(t, twin.state)) {
			t.Fatal("a node that started from a snapshot, and batched otherwise, differs")
		}
		diff := Diff(before, twin.state)
		if diff.After = j.state; !reflect.DeepEqual(diff, j.last) {
			t.Fatalf("a snapshot reports\n%+v\nand the entries\n%+v", diff, j.last)
		}
	}
}
