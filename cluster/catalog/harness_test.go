package catalog

import (
	"encoding/json"
	"errors"
	"slices"
	"testing"

	"github.com/topicmesh/topicmesh/engine/record"
)

// journal applies commands as the log would, each through its encoding. Its
// cluster has the members n1, n2 and n3.
type journal struct {
	t                     *testing.T
	state                 *State
	last                  Change
	ids                   uint64
	maxTopics, maxRouters int
}

func newJournal(t *testing.T) *journal {
	j := &journal{t: t, state: Found("cluster", 2, Member{ID: 1, Name: "n1"}, 1), ids: 100}
	j.must(j.run(Command{PutMember: &PutMember{ID: 2, Name: "n2"}}))
	j.must(j.run(Command{PutMember: &PutMember{ID: 3, Name: "n3"}}))
	return j
}

func (j *journal) id() uint64 {
	j.ids++
	return j.ids
}

// stamp gives a command the next request, with no other outstanding.
func (j *journal) stamp(cmd Command) Command {
	number := j.id()
	cmd.Request = Request{Session: 1, Number: number, Floor: number}
	cmd.From, cmd.Time, cmd.MaxTopics, cmd.MaxRouters = 2, int64(number), j.maxTopics, j.maxRouters
	return cmd
}

// apply makes one Change of the commands.
func (j *journal) apply(cmds ...Command) {
	j.t.Helper()
	draft := j.state.Edit()
	for i, cmd := range cmds {
		data, err := cmd.Encode()
		if err != nil {
			j.t.Fatal(err)
		}
		decoded, err := DecodeCommand(data)
		if err != nil {
			j.t.Fatal(err)
		}
		draft.Apply(j.state.Index()+uint64(i)+1, decoded)
	}
	j.last = draft.Finish()
	j.state = j.last.After
}

func (j *journal) run(cmd Command) (Outcome, error) {
	j.t.Helper()
	cmd = j.stamp(cmd)
	j.apply(cmd)
	receipt := j.state.Receipt(cmd.Request)
	if receipt.Err() != nil && len(j.last.Topics)+len(j.last.Routers)+len(j.last.DroppedRouters) > 0 {
		j.t.Fatalf("a refused command changed the catalog: %+v", j.last)
	}
	return receipt.Outcome, receipt.Err()
}

func (j *journal) must(outcome Outcome, err error) Outcome {
	j.t.Helper()
	if err != nil {
		j.t.Fatal(err)
	}
	return outcome
}

func (j *journal) topicCommand(name, body string) Command {
	op := &PutTopic{Name: name, NewID: record.TopicID(j.id())}
	if err := json.Unmarshal([]byte(body), &op.Patch); err != nil {
		j.t.Fatal(err)
	}
	return Command{PutTopic: op}
}

func (j *journal) putTopic(name, body string) (Outcome, error) {
	return j.run(j.topicCommand(name, body))
}

// routerCommand takes the optional fields as the inside of a JSON object.
func (j *journal) routerCommand(name, source, dest, fields string) Command {
	op := &PutRouter{
		Name: name, Patch: RouterPatch{Source: &source, Dest: &dest},
		NewID: record.RouterID(j.id()), NewSourceID: record.TopicID(j.id()), NewDestID: record.TopicID(j.id()),
	}
	if err := json.Unmarshal([]byte("{"+fields+"}"), &op.Patch); err != nil {
		j.t.Fatal(err)
	}
	return Command{PutRouter: op}
}

func (j *journal) putRouter(name, source, dest, fields string) (Outcome, error) {
	return j.run(j.routerCommand(name, source, dest, fields))
}

func (j *journal) chain(topics ...string) {
	j.t.Helper()
	for i := range len(topics) - 1 {
		j.must(j.putRouter(topics[i]+"->"+topics[i+1], topics[i], topics[i+1], ""))
	}
}

// refused returns the error of a command as the type that it must have.
func refused[E error](t *testing.T) func(Outcome, error) E {
	return func(_ Outcome, err error) E {
		t.Helper()
		typed, ok := errors.AsType[E](err)
		if !ok {
			t.Fatalf("want a %T, got %v", typed, err)
		}
		return typed
	}
}

func wantList(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
