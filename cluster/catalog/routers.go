package catalog

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
)

// PutRouter creates or changes a router, with the topics that it lacks. A router
// that is refused creates none.
type PutRouter struct {
	Name        string          `json:"name"`
	Patch       RouterPatch     `json:"patch"`
	NewID       record.RouterID `json:"new_id"`
	NewSourceID record.TopicID  `json:"new_source_id"`
	NewDestID   record.TopicID  `json:"new_dest_id"`
}

// DeleteRouter removes a router.
type DeleteRouter struct {
	Name string `json:"name"`
}

func (op *PutRouter) check() error { return cmp.Or(CheckRouterName(op.Name), op.Patch.check()) }

func (op *PutRouter) apply(d *Draft, cmd *Command) (Outcome, error) {
	old := d.next.Router(op.Name)
	r, v := op.Patch.onto(old)
	r.Name = op.Name
	moved := old == nil || !old.sameEnds(&r)
	if err := r.checkShape(v); err != nil {
		return Outcome{}, err
	}
	// A router that stays where it is closes no cycle, even if another has
	// since closed one through it. It may not take back its own consent, though.
	if !v.AllowCycle && (moved || old.Current().AllowCycle) {
		if path := d.next.cycleThrough(&r); path != nil {
			return Outcome{}, &CycleError{Path: path, Nodes: r.IsMirror()}
		}
	}
	if moved {
		if err := d.admitEnds(&r, old == nil, cmd); err != nil {
			return Outcome{}, err
		}
	}

	v.Index, v.Time = d.next.index, cmd.Time
	switch {
	case moved:
		r.ID, r.Versions, r.CreatedIndex, r.CreatedTime = op.NewID, []RouterVersion{v}, v.Index, v.Time
		r.SourceID = d.endOf(&r, r.Source, op.NewSourceID, cmd)
		r.DestID = d.endOf(&r, r.Dest, op.NewDestID, cmd)
	case !v.sameSettings(old.Current()):
		v.Time = max(v.Time, old.Current().Time)
		kept := r.Versions[max(len(r.Versions)-(keptVersions-1), 0):]
		r.Versions = append(slices.Clone(kept), v)
	case r.CreateDest == old.CreateDest:
		return Outcome{Router: old}, nil
	}
	if old != nil {
		d.dropRouter(old)
	}
	d.next.addRouter(&r)
	d.routers[r.Name] = struct{}{}
	return Outcome{Router: &r, Created: old == nil}, nil
}

// admitEnds checks that r can be put between its ends.
func (d *Draft) admitEnds(r *Router, isNew bool, cmd *Command) error {
	s := d.next
	source, dest := s.Topic(r.Source), s.Topic(r.Dest)
	if r.IsMirror() {
		if err := cmp.Or(s.checkNode("source_node", r.SourceNode), s.checkNode("dest_node", r.DestNode)); err != nil {
			return err
		}
	}
	switch {
	case dest == nil && !r.CreateDest:
		return &NotFoundError{Topic: r.Dest}
	case dest == nil:
	case r.IsMirror() && dest.Config.Mirror != MirrorNone:
		return &IncompatibleError{Topic: r.Dest, Reason: ReasonMirrored, Message: fmt.Sprintf(
			`topic %q is mirrored to every node already; a mirror router needs a topic with mirror "none"`, r.Dest)}
	case !r.IsMirror():
		if other := s.feeder(dest.ID, r.Name); other != nil && other.Source != r.Source {
			return &IncompatibleError{Topic: r.Dest, Reason: ReasonFanIn, Message: fmt.Sprintf(
				"topic %q is fed by a router from another source, and a dest has one source; choose another dest", r.Dest)}
		}
	}
	if isNew && cmd.MaxRouters > 0 && s.RouterCount() >= cmd.MaxRouters {
		return &LimitError{Limit: "max_routers", Max: cmd.MaxRouters}
	}
	missing := 0
	if source == nil {
		missing++
	}
	if dest == nil && !r.IsMirror() {
		missing++
	}
	return d.roomForTopics(missing, cmd)
}

func (s *State) checkNode(field, name string) error {
	if _, ok := s.MemberByName(name); !ok {
		return invalid(field, "%s %.255q is not a member of the cluster", field, name)
	}
	return nil
}

// endOf returns the id of one of r's topics, which it creates if need be.
func (d *Draft) endOf(r *Router, name string, newID record.TopicID, cmd *Command) record.TopicID {
	if t := d.next.Topic(name); t != nil {
		return t.ID
	}
	config := DefaultConfig()
	if r.IsMirror() {
		config.Mirror = MirrorNone
	}
	return d.createTopic(newID, name, config, cmd).ID
}

func (op *DeleteRouter) check() error { return CheckRouterName(op.Name) }

func (op *DeleteRouter) apply(d *Draft, _ *Command) (Outcome, error) {
	r := d.next.Router(op.Name)
	if r != nil {
		d.dropRouter(r)
	}
	return Outcome{Deleted: r != nil}, nil
}

func (d *Draft) dropRouter(r *Router) {
	d.next.routers.delete(r.Name)
	unlink(d.next.routersFrom, r.SourceID, r)
	unlink(d.next.routersInto, r.DestID, r)
	d.routers[r.Name] = struct{}{}
}

func (s *State) addRouter(r *Router) {
	s.routers.set(r.Name, r)
	link(s.routersFrom, r.SourceID, r)
	link(s.routersInto, r.DestID, r)
}
