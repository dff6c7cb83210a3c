package api

import (
	"context"
	"crypto/subtle"
	"time"

	"github.com/topicmesh/topicmesh/api/auth"
	"github.com/topicmesh/topicmesh/api/reply"
	"github.com/topicmesh/topicmesh/api/watch"
	"github.com/topicmesh/topicmesh/cluster"
	"github.com/topicmesh/topicmesh/engine/record"
)

// watching is what serves watches.
type watching struct {
	hub      *watch.Hub
	sessions *watch.Sessions
	peers    *watch.Peers
}

func newWatching(p *parts, limits *Limits) watching {
	self := p.cluster.Self().ID
	sessions := watch.NewSessions(limits.SessionTTL, limits.WatchSessions)
	return watching{
		hub:      watch.NewHub(watch.Node{Self: self, Engine: p.engine, Catalog: p.cluster.Catalog, CatchUp: p.mesh.CatchUp}),
		sessions: sessions,
		peers: watch.NewPeers(sessions, p.cluster, func() (reachable []record.MemberID) {
			for _, n := range p.cluster.Status().Nodes {
				if n.ID != self && (n.Status == cluster.StatusAlive || n.Status == cluster.StatusSuspect) {
					reachable = append(reachable, n.ID)
				}
			}
			return reachable
		}),
	}
}

func createWatch(c *call) (answer, error) {
	lenient, err := c.flag("lenient", false)
	if err != nil {
		return nil, err
	}
	request, err := watchForm.read(c)
	if err != nil {
		return nil, err
	}
	d := &watch.Definition{WID: watch.NewWID(), Heartbeat: request.heartbeat()}
	if d.View, err = request.view(); err != nil {
		return nil, err
	}
	list, err := c.wantedTopics(request.Topics)
	if err != nil {
		return nil, err
	}
	topics, extents, err := c.locate(list, &d.View, lenient)
	if err != nil {
		return nil, err
	}
	d.Topics, d.Owner, d.CatalogIndex = topics, c.key.Seal(d.WID), c.cluster.Catalog().Index()
	session, err := c.watching.sessions.Add(d)
	if err != nil {
		return nil, err
	}
	c.watching.peers.Announce(c.ctx, session)
	return ok(struct {
		WID          string                  `json:"wid"`
		StreamURL    string                  `json:"stream_url"`
		SessionTTLMs int64                   `json:"session_ttl_ms"`
		Topics       map[string]watch.Extent `json:"topics"`
	}{d.WID, "/v0/watch/" + d.WID, c.server.options.Limits.SessionTTL.Milliseconds(), extents})
}

// session returns the session in the path, if it is the caller's.
func (c *call) session() (*watch.Session, error) {
	s := c.watching.peers.Find(c.ctx, c.name)
	if s != nil && subtle.ConstantTimeCompare(s.Owner, c.key.Seal(s.WID)) != 1 {
		return nil, unauthorized.errorf("a watch opens only with the key that made it")
	}
	if err := c.mayUse(auth.Read, "a watch"); err != nil {
		return nil, err
	}
	if s == nil {
		return nil, notFound.errorf("there is no such watch, or it has expired; make another with POST /v0/watch")
	}
	for _, t := range s.Topics { // the key may have other prefixes here than where it made the watch
		if err := c.mayName(t.Name); err != nil {
			return nil, err
		}
	}
	return s, nil
}

func streamWatch(c *call) (answer, error) {
	session, err := c.session()
	if err != nil {
		return nil, err
	}
	var stream *watch.Stream
	result, err := c.events(func(ctx context.Context, out *reply.Events) error {
		defer stream.Close()
		return sendEvents(ctx, stream, out, session.Heartbeat)
	})
	if err != nil {
		return nil, err
	}
	var end context.CancelCauseFunc
	c.ctx, end = context.WithCancelCause(c.ctx)
	stream, err = session.Open(c.ctx, c.watching.hub, c.request.Header.Get("Last-Event-ID"), end)
	return result, err
}

var (
	eventNames = [...]string{
		watch.Records: "record", watch.CaughtUp: "caught-up", watch.Tombstone: "tombstone", watch.TopicDeleted: "topic-deleted",
	}
	openBrace, closeBrace = []byte("{"), []byte("}")
)

func sendEvents(ctx context.Context, stream *watch.Stream, out *reply.Events, heartbeat time.Duration) error {
	var added bool
	add := func(e *watch.Event) error {
		id, err := stream.Identify(e)
		if err != nil {
			return err
		}
		out.Add(eventNames[e.Kind], id, openBrace, e.Fields[0], e.Fields[1], closeBrace)
		added = true
		return out.Err()
	}
	idle := time.NewTimer(heartbeat)
	defer idle.Stop()
	for ctx.Err() == nil {
		var err error
		select {
		case <-ctx.Done():
		case <-idle.C:
			err = out.Heartbeat()
			idle.Reset(heartbeat)
		case <-stream.Woken():
			if err = stream.Step(ctx, add); added {
				if lost := out.Flush(); lost != nil {
					return lost
				}
				stream.Sent()
				idle.Reset(heartbeat)
				added = false
			}
		}
		if err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}
