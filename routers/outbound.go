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

// What may be sent and not yet acknowledged. The receiver queues that much in
// memory; all the rest waits in the log. A small window for each topic also makes
// parcels grow while the receiver syncs.
const (
	topicWindow = 4       // parcels
	linkWindow  = 256     // parcels
	bytesWindow = 8 << 20 // or one parcel, however large
)

// offerEvery is how often, at most, a sender says what else it has of a topic.
const offerEvery = 500 * time.Millisecond

// outbound is the sending end of a link.
type outbound struct {
	*neighbour
	link *peer.Link
	work *turns[record.TopicID]
	room chan struct{} // the window has opened
	made time.Time

	mu       sync.Mutex
	feeds    map[record.TopicID]*feed
	busy     map[record.TopicID]*feed // those with something unsent or unacknowledged
	toOffer  map[record.TopicID]*feed
	toRetry  []record.TopicID // those whose log could not be read
	parcels  int
	inFlight int // bytes
}

// feed is one topic on an outbound link. All of it is under outbound.mu.
type feed struct {
	want
	sent, acked, offered record.Vector
	deletesSent          uint64 // as engine.Topic.Deletes counts; zero until digests are compared
	notBefore            int64  // from want.maxAge
	// withheld is what had been deleted when a topic whose deletes do not cross was
	// subscribed to. The log may still have the bytes.
	withheld record.Set
	refused  bool

	dirty   bool // there may be more to send
	failing bool // its last step could not read the log
	unacked []sentParcel
	cleanAt time.Time // all that was written before has been acknowledged
}

type sentParcel struct {
	size    int
	cleanAt time.Time // zero if more was waiting
}

func newOutbound(n *neighbour, link *peer.Link) *outbound {
	return &outbound{
		neighbour: n, link: link, work: newTurns[record.TopicID](), room: make(chan struct{}, 1), made: time.Now(),
		feeds: map[record.TopicID]*feed{}, busy: map[record.TopicID]*feed{}, toOffer: map[record.TopicID]*feed{},
	}
}

func (o *outbound) up() bool {
	select {
	case <-o.link.Closed():
		return false
	default:
		return true
	}
}

func (o *outbound) run() error {
	ctx, cancel := context.WithCancel(o.ctx)
	var workers sync.WaitGroup
	defer workers.Wait()
	defer o.link.Close()
	defer cancel()
	context.AfterFunc(ctx, o.link.Close)
	workers.Go(func() { o.send(ctx) })
	workers.Go(func() {
		for sleep.For(ctx, offerEvery) {
			o.retryFailed()
			o.sendOffers()
		}
	})
	for {
		kind, body, err := o.link.Receive()
		if err != nil {
			return err
		}
		switch d := record.NewDecoder(body); kind {
		case kindWant:
			w := decodeWant(d)
			if err = d.Finish(); err == nil {
				o.subscribe(w)
			}
		case kindCancel:
			o.subscribe(want{topic: record.TopicID(d.ID())})
		case kindAck:
			err = o.acknowledged(d)
		case kindAsk:
			var q question
			number := decodeNumbered(d, &q)
			if err = d.Finish(); err == nil {
				workers.Go(func() { _ = o.link.Send(kindAnswer, numbered(number, o.mesh.answer(ctx, q, o))) })
			}
		}
		if err != nil {
			return err
		}
	}
}

// subscribe starts the topic over from what the receiver has. A want with no
// epoch ends the subscription.
func (o *outbound) subscribe(w want) {
	o.mu.Lock()
	f := o.feeds[w.topic]
	if f == nil {
		f = &feed{}
		o.feeds[w.topic] = f
	}
	f.want, f.sent, f.acked, f.offered, f.deletesSent, f.notBefore, f.refused = w, w.have, w.have, w.have, 0, 0, false
	if w.maxAge > 0 {
		f.notBefore = o.mesh.engine.Now().UnixMilli() - w.maxAge
	}
	o.mu.Unlock()
	o.wake(w.topic)
}

// wake notes that a topic may have something new.
func (o *outbound) wake(topic record.TopicID) {
	o.mu.Lock()
	f := o.feeds[topic]
	queue := f != nil && !f.dirty
	if queue {
		if o.busy[topic] == nil && !f.cleanAt.IsZero() {
			f.cleanAt = o.mesh.engine.Now()
		}
		f.dirty, o.busy[topic] = true, f
	}
	o.mu.Unlock()
	if queue {
		o.enqueue(topic)
	}
}

func (o *outbound) enqueue(topic record.TopicID) {
	priority := 0
	if entry, t := o.mesh.state.Load().TopicByID(topic), o.mesh.engine.Topic(topic); entry != nil && t != nil {
		priority = entry.Config.EffectivePriority(t.LastRead(), o.mesh.engine.Now().UnixMilli())
	}
	o.work.add(topic, priority)
}

func (o *outbound) acknowledged(d *record.Decoder) error {
	topic, refused := record.TopicID(d.ID()), false
	d.Flags(&refused)
	have := d.Vector()
	o.mu.Lock()
	f := o.feeds[topic]
	if d.Require(f != nil && len(f.unacked) > 0); d.Finish() != nil {
		o.mu.Unlock()
		return record.ErrMalformed
	}
	sent := f.unacked[0]
	f.unacked, f.acked, f.refused = f.unacked[1:], f.acked.Join(have), f.refused || refused
	o.parcels, o.inFlight = o.parcels-1, o.inFlight-sent.size
	if !sent.cleanAt.IsZero() && !f.refused {
		f.cleanAt = sent.cleanAt
	}
	o.rest(f)
	resume := f.dirty && len(f.unacked) == topicWindow-1
	o.mu.Unlock()
	sleep.Wake(o.room)
	if resume {
		o.enqueue(topic)
	}
	return nil
}

// rest notes that a feed has nothing left to do, if so. The caller holds mu.
func (o *outbound) rest(f *feed) {
	if f.dirty || len(f.unacked) > 0 || f.refused {
		return
	}
	// The receiver's vector stops short of deleted records that were passed over.
	f.acked, f.cleanAt = f.acked.Join(f.sent), o.mesh.engine.Now()
	delete(o.busy, f.topic)
	if f.epoch == 0 {
		delete(o.feeds, f.topic)
	}
}

func (o *outbound) anyBusy() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, f := range o.busy {
		if !f.refused && !f.failing {
			return true
		}
	}
	return false
}

// isCleanSince reports whether the receiver has acknowledged all that had happened
// to a topic by then.
func (o *outbound) isCleanSince(topic record.TopicID, then time.Time) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	f := o.feeds[topic]
	return f != nil && o.up() && (o.busy[topic] == nil || f.cleanAt.After(then))
}

// cleanThrough is a time before which the receiver has all that was written here.
func (o *outbound) cleanThrough() int64 {
	o.mu.Lock()
	defer o.mu.Unlock()
	through := o.mesh.engine.Now().UnixMilli()
	for _, f := range o.busy {
		through = min(through, max(f.cleanAt.UnixMilli(), 0))
	}
	return through
}

func (o *outbound) send(ctx context.Context) {
	for o.awaitRoom(ctx) {
		topic, ok := o.work.take(ctx)
		if !ok {
			return
		}
		if s, ok := o.beginStep(topic); ok {
			o.endStep(s, s.run())
		}
	}
}

func (o *outbound) awaitRoom(ctx context.Context) bool {
	for {
		o.mu.Lock()
		open := o.parcels < linkWindow && o.inFlight < bytesWindow
		o.mu.Unlock()
		if open {
			return true
		}
		select {
		case <-o.room:
		case <-ctx.Done():
			return false
		}
	}
}

func (o *outbound) beginStep(topic record.TopicID) (*mirrorStep, bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	f := o.feeds[topic]
	if f == nil || !f.dirty || len(f.unacked) >= topicWindow {
		return nil, false // an acknowledgement will queue it again
	}
	// It stays busy meanwhile, through the parcel that is set aside for it.
	f.dirty, f.unacked = false, append(f.unacked, sentParcel{})
	o.parcels++
	return &mirrorStep{out: o, feed: f, began: o.mesh.engine.Now(), view: *f}, true
}

func (o *outbound) endStep(s *mirrorStep, err error) {
	o.mu.Lock()
	f := s.feed
	if !s.posted {
		f.unacked = f.unacked[:len(f.unacked)-1]
		o.parcels--
	}
	failed := err != nil && !s.posted && !errors.Is(err, engine.ErrDropped)
	if failed && !slices.Contains(o.toRetry, f.topic) {
		o.toRetry = append(o.toRetry, f.topic)
	}
	news := failed && !f.failing
	f.failing, f.dirty = failed, f.dirty || failed
	o.rest(f)
	resume := f.dirty && !failed
	o.mu.Unlock()
	if resume {
		o.enqueue(f.topic)
	}
	if news && o.up() {
		o.mesh.log.Warn("could not read records to mirror", "topic", s.spec.Name, "to", o.name(), "error", err)
	}
}

func (o *outbound) retryFailed() {
	o.mu.Lock()
	topics := o.toRetry
	o.toRetry = nil
	o.mu.Unlock()
	for _, topic := range topics {
		o.enqueue(topic)
	}
}

// sendOffers tells the receiver of streams that it gets from elsewhere, so that
// it can ask for them here if they do not come.
func (o *outbound) sendOffers() {
	o.mu.Lock()
	feeds := o.toOffer
	if len(feeds) == 0 {
		o.mu.Unlock()
		return
	}
	o.toOffer = map[record.TopicID]*feed{}
	o.mu.Unlock()
	for topic, f := range feeds {
		t := o.mesh.engine.Topic(topic)
		if t == nil {
			continue
		}
		vector, news := t.Vector(), []offered(nil)
		streams := t.Streams()
		o.mu.Lock()
		for _, s := range streams {
			if at := vector.At(s.ID); !slices.Contains(f.origins, s.Origin) && at > max(f.offered.At(s.ID), f.acked.At(s.ID)) {
				news = append(news, offered{record.Point{Stream: s.ID, Position: at}, s.Origin})
			}
		}
		f.offered = vector
		o.mu.Unlock()
		if len(news) > 0 && o.link.Send(kindOffer, appendOffer(nil, topic, news)) != nil {
			return
		}
	}
}
