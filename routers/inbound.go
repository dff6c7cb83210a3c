package routers

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/peer"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// refusedPause is how long a topic that could not take a parcel waits to ask again.
const refusedPause = 250 * time.Millisecond

// inbound is the receiving end of a link.
type inbound struct {
	*neighbour
	link    *peer.Link
	toWant  *turns[record.TopicID]
	workers sync.WaitGroup

	mu      sync.Mutex
	epoch   uint64
	intakes map[record.TopicID]*intake
	offers  map[record.TopicID]*intake // those with an offer that has not been met
	relays  map[record.TopicID]*intake // those that take more origins than usual
	asks    map[uint64]chan<- answer
	asked   uint64
	// unwanted is how many topics the link has yet to subscribe to for the first time.
	unwanted int
}

// intake is one topic on an inbound link. All of it is under inbound.mu.
type intake struct {
	share
	subscribed bool
	away       bool
	// Parcels from before validFrom may follow one that was refused, and would
	// leave a hole.
	validFrom uint64
	// awaited is the needs of early batches. All valid parcels were asked for with them.
	awaited record.Vector

	queue    []*parcel
	draining bool

	offers  []offer
	relayed []record.MemberID
	until   record.Vector
}

func newInbound(n *neighbour, link *peer.Link) *inbound {
	return &inbound{
		neighbour: n, link: link, toWant: newTurns[record.TopicID](), asks: map[uint64]chan<- answer{},
		intakes: map[record.TopicID]*intake{}, offers: map[record.TopicID]*intake{}, relays: map[record.TopicID]*intake{},
	}
}

func (in *inbound) run() error {
	ctx, cancel := context.WithCancel(in.ctx)
	defer in.workers.Wait()
	defer in.link.Close()
	defer cancel()
	context.AfterFunc(ctx, in.link.Close)

	// The link is published first, so that no new topic falls between the two.
	in.mu.Lock()
	in.in.Store(in)
	defer in.in.Store(nil)
	for t := range in.mesh.state.Load().Topics("", "") {
		in.intakes[t.ID] = &intake{away: true}
		in.toWant.add(t.ID, t.Config.EffectivePriority(0, 0))
	}
	in.unwanted = len(in.intakes)
	in.mu.Unlock()

	in.workers.Go(func() {
		for topic, ok := in.toWant.take(ctx); ok; topic, ok = in.toWant.take(ctx) {
			in.subscribe(topic)
		}
	})
	in.workers.Go(func() {
		for sleep.For(ctx, retryEvery) {
			in.reviewRelays()
		}
	})
	for {
		kind, body, err := in.link.Receive()
		if err == nil {
			err = in.receive(ctx, kind, record.NewDecoder(body))
		}
		if err != nil {
			return err
		}
	}
}

func (in *inbound) receive(ctx context.Context, kind byte, d *record.Decoder) (err error) {
	switch kind {
	case kindParcel:
		p := decodeParcel(d)
		if err = d.Finish(); err == nil {
			in.enqueue(ctx, p)
		}
	case kindOffer:
		topic, streams := decodeOffer(d)
		if err = d.Finish(); err == nil {
			in.noteOffer(topic, streams)
		}
	case kindAnswer:
		var a answer
		number := decodeNumbered(d, &a)
		if err = d.Finish(); err == nil {
			in.answered(number, a)
		}
	}
	return err
}

// resubscribe has the link say again what it wants of a topic, if anything.
func (in *inbound) resubscribe(topic record.TopicID) {
	if state := in.mesh.state.Load(); state.TopicByID(topic) != nil {
		// A mirror router that has been deleted must bring nothing more.
		if _, crosses := shareOf(state, state.TopicByID(topic), in.id, in.mesh.self); !crosses {
			in.mu.Lock()
			if it := in.intakes[topic]; it != nil {
				it.validFrom = in.epoch + 1
			}
			in.mu.Unlock()
		}
	}
	in.toWant.add(topic, 0)
}

func (in *inbound) subscribe(topic record.TopicID) {
	state, t := in.mesh.state.Load(), in.mesh.engine.Topic(topic)
	w := want{topic: topic}
	var s share
	crosses := false
	if entry := state.TopicByID(topic); entry != nil && t != nil {
		s, crosses = shareOf(state, entry, in.id, in.mesh.self)
	}
	if crosses {
		deleted, _ := t.Deletes(0)
		w.have, w.deletes = t.Vector(), digestOf(deleted)
		if emptied := t.EmptiedAt(); emptied != 0 {
			w.maxAge = max(in.mesh.engine.Now().UnixMilli()-emptied, 1)
		}
	}

	in.mu.Lock()
	it := in.intake(topic)
	was := it.subscribed
	in.epoch++
	it.share, it.subscribed = s, crosses
	it.relayed = slices.DeleteFunc(it.relayed, func(origin record.MemberID) bool { return !s.allows(origin) })
	w.epoch, w.origins, w.until, w.away = in.epoch, slices.Concat(s.usual, it.relayed), it.until, it.away
	it.away = false
	in.forget(topic)
	in.mu.Unlock()

	// A failure ends the link.
	if crosses {
		_ = in.link.Send(kindWant, w.append(nil))
	} else if was {
		_ = in.link.Send(kindCancel, record.AppendID(nil, topic))
	}
	in.mu.Lock()
	in.unwanted = max(in.unwanted-1, 0)
	in.mu.Unlock()
}

// intake and forget are called with mu held.
func (in *inbound) intake(topic record.TopicID) *intake {
	if in.intakes[topic] == nil {
		in.intakes[topic] = &intake{validFrom: in.epoch + 1}
	}
	return in.intakes[topic]
}

func (in *inbound) forget(topic record.TopicID) {
	if it := in.intakes[topic]; it != nil && !it.subscribed && !it.draining {
		delete(in.intakes, topic)
		delete(in.offers, topic)
		delete(in.relays, topic)
	}
}

// enqueue never blocks: the sender's window bounds the queues, and with them the
// goroutines. So a topic that is slow to commit holds up no other.
func (in *inbound) enqueue(ctx context.Context, p *parcel) {
	in.mu.Lock()
	defer in.mu.Unlock()
	it := in.intake(p.topic)
	if it.queue = append(it.queue, p); !it.draining {
		it.draining = true
		in.workers.Go(func() { in.drain(ctx, p.topic, it) })
	}
}

func (in *inbound) drain(ctx context.Context, topic record.TopicID, it *intake) {
	for {
		in.mu.Lock()
		parcels, validFrom, awaited := it.queue, it.validFrom, it.awaited
		if it.queue, it.draining = nil, len(parcels) > 0; !it.draining {
			in.forget(topic)
			in.mu.Unlock()
			return
		}
		in.mu.Unlock()

		valid := slices.DeleteFunc(slices.Clone(parcels), func(p *parcel) bool { return p.epoch < validFrom })
		have, err := in.store(ctx, topic, valid, awaited)
		ack := have.Append(record.AppendFlags(record.AppendID(nil, topic), err != nil))
		for range parcels {
			_ = in.link.Send(kindAck, ack) // a failure ends the link
		}
		if err != nil {
			in.refuse(ctx, topic, it, err)
		}
	}
}

// store commits parcels together, and returns the topic's vector.
func (in *inbound) store(ctx context.Context, topic record.TopicID, parcels []*parcel, awaited record.Vector) (record.Vector, error) {
	t := in.mesh.engine.Topic(topic)
	if t == nil {
		return nil, nil
	}
	var deleted []record.Set
	var batches []record.Batch
	for _, p := range parcels {
		deleted, batches = append(deleted, p.deleted), append(batches, p.batches...)
	}
	_, err := t.Remove(record.UnionOf(deleted))
	if err == nil {
		err = acceptInOrder(ctx, t, batches, awaited)
	}
	if errors.Is(err, engine.ErrDropped) {
		err = nil
	}
	return t.Vector(), err
}

// refuse drops whatever is on its way, and starts the topic over.
func (in *inbound) refuse(ctx context.Context, topic record.TopicID, it *intake, err error) {
	in.mesh.log.Debug("could not take mirrored records", "from", in.name(), "error", err)
	early, isEarly := errors.AsType[earlyError](err)
	in.mu.Lock()
	it.validFrom, it.until, it.awaited = in.epoch+1, it.until.Join(early.needs), it.awaited.Join(early.needs)
	in.mu.Unlock()
	if isEarly || sleep.For(ctx, refusedPause) {
		in.toWant.add(topic, 0)
	}
}
