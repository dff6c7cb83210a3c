package catalog

import (
	"maps"
	"reflect"
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
)

// Change is the net difference between two states. A name can be both dropped
// and new in one Change, under different ids, so take the drops first.
type Change struct {
	Before, After *State
	Topics        []*Topic // new or changed
	// DroppedTopics were explicitly deleted. Some may be missing from Before
	// too, having come and gone between the two states.
	DroppedTopics  []record.TopicID
	Routers        []*Router // new or changed
	DroppedRouters []*Router // as Before had them: deleted, cascaded or given a new ID
	Members        bool      // whether any member differs
}

// Draft is the next State in the making.
type Draft struct {
	before, next *State
	// topics and routers are the ones that may differ between the two.
	topics  map[record.TopicID]struct{}
	routers map[string]struct{}
}

// Edit starts a Draft. Readers may use s meanwhile, but only one goroutine at a
// time may derive states from it.
func (s *State) Edit() *Draft { return newDraft(s, s.clone()) }

func newDraft(before, next *State) *Draft {
	return &Draft{before: before, next: next, topics: map[record.TopicID]struct{}{}, routers: map[string]struct{}{}}
}

// Apply runs the command that the log holds at index and files its Receipt. A
// command that has run already, or that its proposer has given up, does nothing.
func (d *Draft) Apply(index uint64, cmd *Command) {
	d.next.index = index
	s, number := d.session(cmd.Request), cmd.Request.Number
	if number < s.floor || s.receipts.has(number) {
		return
	}
	var outcome Outcome
	err := cmd.Check()
	if err == nil {
		outcome, err = cmd.operation().apply(d, cmd)
	}
	s.receipts.set(number, &Receipt{Number: number, Outcome: outcome, Refusal: refusalOf(err)})
}

// Finish returns what the Draft changed. The Draft must not be used again.
func (d *Draft) Finish() Change {
	c := Change{Before: d.before, After: d.next, Members: !slices.Equal(d.before.roster, d.next.roster)}
	for _, id := range slices.Sorted(maps.Keys(d.topics)) {
		was, is := d.before.TopicByID(id), d.next.TopicByID(id)
		switch {
		case is == nil:
			c.DroppedTopics = append(c.DroppedTopics, id)
		case was == nil || was.Home != is.Home || was.Numbers != is.Numbers || was.Config.key() != is.Config.key():
			c.Topics = append(c.Topics, is)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(d.routers)) {
		was, is := d.before.Router(name), d.next.Router(name)
		if was != nil && (is == nil || is.ID != was.ID) {
			c.DroppedRouters = append(c.DroppedRouters, was)
		}
		if is != nil && !reflect.DeepEqual(was, is) {
			c.Routers = append(c.Routers, is)
		}
	}
	return c
}

// Diff compares two whole states, of which after must descend from before. A
// topic leaves a catalog only by a delete, so one that after lacks was deleted.
func Diff(before, after *State) Change {
	d := newDraft(before, after)
	for _, s := range []*State{before, after} {
		for id := range s.topicsByID.all() {
			d.topics[id] = struct{}{}
		}
		for name := range s.routers.all() {
			d.routers[name] = struct{}{}
		}
	}
	for id := range after.deleted.all() {
		if !before.Deleted(id) {
			d.topics[id] = struct{}{}
		}
	}
	return d.Finish()
}
