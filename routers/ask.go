package routers

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// askLimit is how long a member has to answer before it counts as out of reach.
const askLimit = 2 * time.Second

// question is what a receiver may ask of its sender. One field is set.
type question struct {
	Salvaged *holeQuestion     `json:"salvaged,omitempty"`
	Holdings *holdingsQuestion `json:"holdings,omitempty"`
	Secure   *secureQuestion   `json:"secure,omitempty"`
	Links    record.TopicID    `json:"links,omitempty"`
	Router   record.RouterID   `json:"router,omitempty"`
	Peers    bool              `json:"peers,omitempty"`
	Through  bool              `json:"through,omitempty"`
}

type holdingsQuestion struct {
	Topics []record.TopicID `json:"topics,omitempty"` // none: all
	Count  bool             `json:"count,omitempty"`
}

// secureQuestion is answered once the record is synced on the node asked.
type secureQuestion struct {
	Topic  record.TopicID `json:"topic"`
	Record record.Point   `json:"record"`
	WaitMs int64          `json:"wait_ms"`
}

type answer struct {
	Salvaged bool                             `json:"salvaged,omitempty"`
	Error    string                           `json:"error,omitempty"`
	Holdings map[record.TopicID]holding       `json:"holdings,omitempty"`
	Links    *linkReport                      `json:"links,omitempty"`
	Peers    map[record.MemberID]MirrorStatus `json:"peers,omitempty"`
	Router   *progress                        `json:"router,omitempty"`
	Through  int64                            `json:"through,omitempty"`
}

// holding is what one node has of one topic.
type holding struct {
	Vector record.Vector `json:"vector,omitempty"` // as engine.Topic.Accounted
	Spent  record.Vector `json:"spent,omitempty"`  // as engine.Topic.SpentStreams
	Count  int64         `json:"count,omitempty"`  // of live records, if asked for
}

var errOutOfReach = errors.New("the node is out of reach")

func (n *neighbour) ask(ctx context.Context, q question) (answer, error) {
	in := n.in.Load()
	if in == nil {
		return answer{}, errOutOfReach
	}
	reply := make(chan answer, 1)
	in.mu.Lock()
	in.asked++
	number := in.asked
	in.asks[number] = reply
	in.mu.Unlock()
	defer in.answered(number, answer{})

	// The other end always reads, so a send that stalls ends with the link.
	if in.link.Send(kindAsk, numbered(number, q)) != nil {
		return answer{}, errOutOfReach
	}
	select {
	case a := <-reply:
		if a.Error != "" {
			return a, errors.New(a.Error)
		}
		return a, nil
	case <-in.link.Closed():
		return answer{}, errOutOfReach
	case <-ctx.Done():
		return answer{}, errOutOfReach
	}
}

func (in *inbound) answered(number uint64, a answer) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if reply := in.asks[number]; reply != nil {
		reply <- a
		delete(in.asks, number)
	}
}

// askAll asks every other member at once, and reports whether all answered. If
// patient, it waits for links that are down for as long as ctx allows.
func (m *Mesh) askAll(ctx context.Context, q question, patient bool) (answers map[record.MemberID]answer, all bool) {
	ctx, cancel := context.WithTimeout(ctx, askLimit)
	defer cancel()
	neighbours, answers := m.allNeighbours(), map[record.MemberID]answer{}
	var mu sync.Mutex
	var asking sync.WaitGroup
	for _, n := range neighbours {
		asking.Go(func() {
			a, err := n.ask(ctx, q)
			for patient && errors.Is(err, errOutOfReach) && sleep.For(ctx, firstRetry/5) {
				a, err = n.ask(ctx, q)
			}
			if err == nil {
				mu.Lock()
				defer mu.Unlock()
				answers[n.id] = a
			}
		})
	}
	asking.Wait()
	return answers, len(answers) == len(neighbours)
}

// answer replies to the receiver of out, or to this node itself if out is nil.
func (m *Mesh) answer(ctx context.Context, q question, out *outbound) (a answer) {
	var err error
	switch {
	case q.Holdings != nil:
		a.Holdings, err = m.holdings(ctx, *q.Holdings)
	case q.Secure != nil:
		ctx, cancel := context.WithTimeout(ctx, millis(q.Secure.WaitMs))
		defer cancel()
		err = m.secure(ctx, q.Secure.Topic, q.Secure.Record)
	case q.Salvaged != nil:
		a.Salvaged, err = m.hasSalvaged(*q.Salvaged)
	case q.Links != 0:
		a.Links = m.linkReport(q.Links)
	case q.Router != 0:
		a.Router = m.progressOf(q.Router)
	case q.Peers:
		a.Peers = m.peerReport()
	case q.Through:
		a.Through = out.completeThrough()
	default:
		err = errors.New("the node runs a release that does not know this question")
	}
	if err != nil {
		a.Error = err.Error()
	}
	return a
}

func (m *Mesh) holdings(ctx context.Context, q holdingsQuestion) (map[record.TopicID]holding, error) {
	var topics []*engine.Topic
	if len(q.Topics) == 0 {
		topics = m.engine.Topics()
	}
	for _, id := range q.Topics {
		if t := m.engine.Topic(id); t != nil {
			topics = append(topics, t)
		}
	}
	held := make(map[record.TopicID]holding, len(topics))
	for _, t := range topics {
		var h holding
		if q.Count {
			m.CatchUp(ctx, t.ID())
			stats, err := t.Stats()
			if err != nil && !errors.Is(err, engine.ErrDropped) {
				return nil, err
			}
			h.Count = stats.Count
		}
		if h.Vector, h.Spent = t.Accounted(), t.SpentStreams(); len(h.Vector) > 0 {
			held[t.ID()] = h
		}
	}
	return held, nil
}
