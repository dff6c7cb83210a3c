package catalog

import (
	"cmp"

	"github.com/topicmesh/topicmesh/engine/record"
)

// The values of a router's guarantee.
const (
	AtLeastOnce = "at_least_once"
	ExactlyOnce = "exactly_once"
)

const (
	defaultMaxHops = 8
	mostHops       = 32
	keptVersions   = 32
)

// Router is a topic router, or a mirror router that a user made.
type Router struct {
	ID       record.RouterID `json:"id"` // new whenever an end changes
	Name     string          `json:"name"`
	Source   string          `json:"source"`
	Dest     string          `json:"dest"`
	SourceID record.TopicID  `json:"source_id"`
	DestID   record.TopicID  `json:"dest_id"`
	// SourceNode and DestNode are set for a mirror router only. They are names,
	// so that a member that replaces another inherits its routers.
	SourceNode string `json:"source_node,omitempty"`
	DestNode   string `json:"dest_node,omitempty"`
	CreateDest bool   `json:"create_dest"`
	// Versions holds the newest 32 versions under this ID, oldest first. It is
	// never empty.
	Versions []RouterVersion `json:"versions"`
	// CreatedIndex and CreatedTime are those of the first version, which
	// Versions may no longer hold.
	CreatedIndex uint64 `json:"created_index"`
	CreatedTime  int64  `json:"created_time"`
}

// RouterVersion is how a router forwards from one change of its settings to the next.
type RouterVersion struct {
	Index        uint64        `json:"index"` // the catalog index of the change
	Time         int64         `json:"time"`  // ms by the leader's clock, never below an earlier version's
	PreserveNode bool          `json:"preserve_node"`
	PreserveTag  bool          `json:"preserve_tag"`
	AllowCycle   bool          `json:"allow_cycle"`
	ExactlyOnce  bool          `json:"exactly_once"`
	Filter       *record.Match `json:"filter"`
	MaxHops      int           `json:"max_hops"`
}

// Current returns the newest version.
func (r *Router) Current() RouterVersion { return r.Versions[len(r.Versions)-1] }

// IsMirror reports whether r carries one topic between two nodes.
func (r *Router) IsMirror() bool { return r.SourceNode != "" }

func (r *Router) sameEnds(o *Router) bool {
	return r.Source == o.Source && r.Dest == o.Dest && r.SourceNode == o.SourceNode && r.DestNode == o.DestNode
}

// Guarantee is ExactlyOnce or AtLeastOnce.
func (v RouterVersion) Guarantee() string {
	if v.ExactlyOnce {
		return ExactlyOnce
	}
	return AtLeastOnce
}

func (v RouterVersion) sameSettings(o RouterVersion) bool {
	sameFilter := samePointee(v.Filter, o.Filter)
	v.Index, v.Time, v.Filter = o.Index, o.Time, o.Filter
	return sameFilter && v == o
}

// RouterPatch is a router as a request gives it. Source and Dest are required;
// the other settings keep their values when left out.
type RouterPatch struct {
	Source       *string                `json:"source,omitempty"`
	Dest         *string                `json:"dest,omitempty"`
	CreateDest   *bool                  `json:"create_dest,omitempty"`
	PreserveNode *bool                  `json:"preserve_node,omitempty"`
	PreserveTag  *bool                  `json:"preserve_tag,omitempty"`
	Filter       Nullable[record.Match] `json:"filter,omitzero"`
	AllowCycle   *bool                  `json:"allow_cycle,omitempty"`
	Guarantee    *string                `json:"guarantee,omitempty"`
	MaxHops      *int                   `json:"max_hops,omitempty"`
	SourceNode   Nullable[string]       `json:"source_node,omitzero"`
	DestNode     Nullable[string]       `json:"dest_node,omitzero"`
}

func (p RouterPatch) check() error {
	if p.MaxHops != nil && (*p.MaxHops < 1 || *p.MaxHops > mostHops) {
		return invalid("max_hops", "max_hops is 1 to %d, not %d", mostHops, *p.MaxHops)
	}
	if p.Guarantee != nil {
		if err := oneOf("guarantee", *p.Guarantee, AtLeastOnce, ExactlyOnce); err != nil {
			return err
		}
	}
	return cmp.Or(checkEnd("source", p.Source), checkEnd("dest", p.Dest))
}

func checkEnd(field string, topic *string) error {
	if topic == nil {
		return invalid(field, "a router needs %s, the name of a topic", field)
	}
	if err := CheckTopicName(*topic); err != nil {
		return invalid(field, "%s: %v", field, err)
	}
	return nil
}

// onto returns the router and the settings that p makes of old, which may be nil.
func (p RouterPatch) onto(old *Router) (Router, RouterVersion) {
	r := Router{CreateDest: true}
	v := RouterVersion{PreserveNode: true, PreserveTag: true, MaxHops: defaultMaxHops}
	if old != nil {
		r, v = *old, old.Current()
	}
	r.Source, r.Dest = *p.Source, *p.Dest
	assign(&r.CreateDest, p.CreateDest)
	if p.SourceNode.Given {
		r.SourceNode = valueOf(p.SourceNode.Value)
	}
	if p.DestNode.Given {
		r.DestNode = valueOf(p.DestNode.Value)
	}
	assign(&v.PreserveNode, p.PreserveNode)
	assign(&v.PreserveTag, p.PreserveTag)
	assign(&v.AllowCycle, p.AllowCycle)
	assign(&v.MaxHops, p.MaxHops)
	p.Filter.assignTo(&v.Filter)
	if p.Guarantee != nil {
		v.ExactlyOnce = *p.Guarantee == ExactlyOnce
	}
	return r, v
}

// checkShape finds the faults that a router has whatever else the catalog holds.
func (r *Router) checkShape(v RouterVersion) error {
	const combine = "a mirror router carries one topic unchanged, so it cannot have %s; combine it with a topic router"
	switch {
	case (r.SourceNode == "") != (r.DestNode == ""):
		return invalid("source_node", "a mirror router needs both source_node and dest_node")
	case !r.IsMirror() && r.Source == r.Dest:
		return invalid("dest", "source and dest must be different topics, unless source_node and dest_node make this a mirror router")
	case !r.IsMirror():
		return nil
	case r.SourceNode == r.DestNode:
		return invalid("dest_node", "source_node and dest_node must be different nodes")
	case r.Source != r.Dest:
		return invalid("dest", combine, "two different topics")
	case v.Filter != nil:
		return invalid("filter", combine, "a filter")
	case !v.PreserveNode:
		return invalid("preserve_node", combine, "preserve_node false")
	case !v.PreserveTag:
		return invalid("preserve_tag", combine, "preserve_tag false")
	}
	return nil
}
