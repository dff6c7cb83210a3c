package routers

import (
	"context"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

// firstChange is what takes the engine, as it has recovered, to the catalog. A
// topic that the catalog merely lacks is left alone: only a delete erases.
func (m *Mesh) firstChange() catalog.Change {
	state := m.cluster.Catalog()
	change := catalog.Change{
		After: state, Members: true,
		Topics: slices.Collect(state.Topics("", "")), Routers: slices.Collect(state.Routers("", "")),
	}
	for _, t := range m.engine.Topics() {
		if spec := t.Spec(); spec.Salvages != 0 {
			m.salvages = append(m.salvages, t)
		} else if state.Deleted(spec.ID) {
			change.DroppedTopics = append(change.DroppedTopics, spec.ID)
		}
	}
	return change
}

// Prepare finishes what the catalog before the change still owes.
func (m *Mesh) Prepare(change catalog.Change) {
	if len(change.Routers)+len(change.DroppedRouters) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(m.ctx, drainLimit)
	defer cancel()
	seen := map[record.TopicID]bool{}
	for _, r := range change.Routers {
		m.catchUp(ctx, r.SourceID, seen) // copies owed to the source are earlier records too
	}
	for _, r := range change.DroppedRouters {
		if change.After.TopicByID(r.DestID) != nil {
			m.catchUp(ctx, r.DestID, seen)
		}
	}
	// Without their router, copies cannot be made again.
	if len(change.DroppedRouters) > 0 {
		if err := m.engine.SyncCopies(); err != nil {
			m.log.Error("could not sync the copies of a router that is being deleted", "error", err)
		}
	}
}

// Apply brings the engine, the routers and the links in line with a change.
func (m *Mesh) Apply(change catalog.Change) {
	for _, def := range change.DroppedRouters {
		m.removeRouter(def.ID)
	}
	if len(change.DroppedTopics) > 0 {
		if err := m.engine.Drop(change.DroppedTopics...); err != nil {
			m.log.Warn("a deleted topic's files stay until the next checkpoint", "error", err)
		}
	}
	if len(change.Topics) > 0 {
		specs := make([]engine.Spec, len(change.Topics))
		for i, t := range change.Topics {
			specs[i] = SpecOf(t)
		}
		if err := m.engine.Define(specs...); err != nil {
			m.log.Warn("a topic's settings could not be saved; it takes writes once they have been", "error", err)
		}
	}
	m.state.Store(change.After)
	for _, def := range change.Routers {
		if !def.IsMirror() {
			m.putRouter(def)
		}
	}
	if change.Members {
		m.setNeighbours(change.After)
	}
	m.relink(change)
}

// SpecOf is the part of a topic's config that the engine acts on.
func SpecOf(t *catalog.Topic) engine.Spec {
	return engine.Spec{
		ID: t.ID, Name: t.Name, Class: t.Config.Durability,
		TTL: millis(t.Config.TTLMs), KeyWindow: millis(t.Config.IdempotencyWindowMs),
		CapRecords: t.Config.CapRecords, CapBytes: t.Config.CapBytes,
		Reject: t.Config.Discard == catalog.DiscardReject, Mirrored: t.Config.Mirror == catalog.MirrorAll,
	}
}

// millis stops at the longest duration there is, which is some 290 years.
func millis(ms int64) time.Duration {
	return time.Duration(min(ms, math.MaxInt64/int64(time.Millisecond))) * time.Millisecond
}

func (m *Mesh) putRouter(def *catalog.Router) {
	if r := m.router(def.ID); r != nil {
		r.def.Store(def)
		m.work.add(r, 0)
		return
	}
	source, dest := m.engine.Topic(def.SourceID), m.engine.Topic(def.DestID)
	if source == nil || dest == nil {
		return // the engine has closed
	}
	r := newTopicRouter(m, def, source, dest)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.routers[def.ID] = r
	m.from[def.SourceID] = append(slices.Clip(m.from[def.SourceID]), r)
	m.into[def.DestID] = append(slices.Clip(m.into[def.DestID]), r)
	m.work.add(r, 0)
}

func (m *Mesh) removeRouter(id record.RouterID) {
	r := m.router(id)
	if r == nil {
		return
	}
	r.stop()
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.routers, id)
	delete(m.stalled, r)
	unlist(m.from, r.source.ID(), r)
	unlist(m.into, r.dest.ID(), r)
}

func unlist(index map[record.TopicID][]*topicRouter, topic record.TopicID, r *topicRouter) {
	index[topic] = slices.DeleteFunc(slices.Clone(index[topic]), func(other *topicRouter) bool { return other == r })
	if len(index[topic]) == 0 {
		delete(index, topic)
	}
}

func (m *Mesh) router(id record.RouterID) *topicRouter {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.routers[id]
}

func (m *Mesh) topicRouters() []*topicRouter {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return slices.Collect(maps.Values(m.routers))
}

// dropStrayBookmarks removes those of routers that were deleted just before a crash.
func (m *Mesh) dropStrayBookmarks() {
	for _, t := range m.engine.Topics() {
		for id := range t.Bookmarks() {
			routes := func(r *catalog.Router) bool { return r.ID == id || pinOf(r.ID) == id }
			if (id != FollowerBookmark || m.onWrite == nil) && !slices.ContainsFunc(m.state.Load().RoutersFrom(t.ID()), routes) {
				t.RemoveBookmark(id)
			}
		}
	}
}

// relink has the links subscribe again to the topics that a change bears on.
func (m *Mesh) relink(change catalog.Change) {
	topics := slices.Clone(change.DroppedTopics)
	for _, t := range change.Topics {
		topics = append(topics, t.ID)
	}
	mirrors := slices.Concat(change.Routers, change.DroppedRouters)
	if change.Members {
		mirrors = slices.AppendSeq(mirrors, change.After.Routers("", ""))
	}
	for _, r := range mirrors {
		if r.IsMirror() {
			topics = append(topics, r.SourceID)
		}
	}
	for _, n := range m.allNeighbours() {
		in, out := n.in.Load(), n.out.Load()
		for _, topic := range topics {
			if in != nil {
				in.resubscribe(topic)
			}
			if out != nil {
				out.wake(topic)
			}
		}
	}
}
