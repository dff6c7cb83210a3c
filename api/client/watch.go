package client

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"iter"
	"maps"
	"net/http"
	"time"

	"github.com/coder/websocket"
)

const shortestHeartbeat = time.Second

// Start is where the watch of one topic begins. The zero Start is the topic's start.
type Start struct {
	// Cursor goes on from an earlier page or event.
	Cursor Cursor
	// Tail, with no Cursor, leaves out what the topic holds already. The place is fixed
	// before the watch's first event, of whichever topic.
	Tail bool
}

// WatchOptions are the choices of [Client.Watch].
type WatchOptions struct {
	// Limit is the most records in an event. Default, and at most: 1000.
	Limit int
	// MaxBytes is the most data and meta in an event; one record always fits.
	// Default: 256 KiB. At most: 8 MiB.
	MaxBytes int
	// SkipNodes leaves out records that have one of these as their Node.
	SkipNodes []string
	// OmitData, OmitTags and OmitMeta leave those fields empty. WithOrigin fills in Origin.
	OmitData, OmitTags, OmitMeta, WithOrigin bool
	// Strong holds each record back until the node has synced it.
	Strong bool
}

// EventKind is what an [Event] tells.
type EventKind string

// The kinds of event.
const (
	// EventRecords has Records.
	EventRecords EventKind = "record"
	// EventCaughtUp comes each time that a topic goes from backlog to live, and so also
	// after each reconnect.
	EventCaughtUp EventKind = "caught_up"
	// EventTombstone has a Tombstone.
	EventTombstone EventKind = "tombstone"
	// EventTopicDeleted is a topic's last event, and has no Cursor. The others go on.
	EventTopicDeleted EventKind = "topic_deleted"
)

// Event is news of one topic. It is the caller's.
type Event struct {
	Kind      EventKind
	Topic     string
	Records   []Record
	Tombstone *Tombstone
	// Cursor is the place in Topic after this event, for a later watch or read. Store it
	// once the event is dealt with.
	Cursor Cursor

	// URL is that of the node whose seqs these are.
	URL     string
	HeadSeq uint64
}

// Watch follows up to 256 topics, which must exist, over one WebSocket. It keeps a
// cursor for each, so that a reconnect or a failover misses and repeats nothing.
//
// Each step blocks until there is an event. Once connected, the watch outlasts any
// outage, whatever [Config.RetryFor] is, and a loop's body may take as long as it
// likes. It ends without an error when all its topics have been deleted, and with one
// when ctx ends or the key is refused. Leaving the loop closes the connection.
// The map is copied when the loop begins.
func (c *Client) Watch(ctx context.Context, topics map[string]Start, options WatchOptions) iter.Seq2[*Event, error] {
	return func(yield func(*Event, error) bool) {
		w := &watch{client: c, options: options, places: maps.Clone(topics), yield: yield, retry: c.newRetrier(false)}
		for {
			err := w.stream(ctx)
			if err == nil {
				return
			}
			if topic := w.deletedMeanwhile(err); topic != "" {
				if !w.deliver(&Event{Kind: EventTopicDeleted, Topic: topic, URL: w.retry.url()}) {
					return
				}
			} else if err := w.retry.failed(ctx, err); err != nil {
				yield(nil, err)
				return
			}
		}
	}
}

// Head returns a cursor at the present end of a topic, from which a reader gets only
// what is written later. It blocks while it opens a watch and closes it again.
func (c *Client) Head(ctx context.Context, topic string) (Cursor, error) {
	for event, err := range c.Watch(ctx, map[string]Start{topic: {Tail: true}}, WatchOptions{OmitData: true, OmitMeta: true}) {
		if err != nil {
			return "", err
		}
		if event.Cursor != "" {
			return event.Cursor, nil
		}
	}
	return "", ErrTopicNotFound
}

// watch is the state of one loop over Watch.
type watch struct {
	client  *Client
	options WatchOptions
	places  map[string]Start // of the topics that have not been deleted
	yield   func(*Event, error) bool
	retry   retrier // endless once a node has taken the subscription
}

// deliver reports whether the watch goes on.
func (w *watch) deliver(event *Event) bool {
	if event.Kind == EventTopicDeleted {
		delete(w.places, event.Topic)
	} else if event.Cursor != "" {
		w.places[event.Topic] = Start{Cursor: event.Cursor}
	}
	return w.yield(event, nil) && len(w.places) > 0
}

// deletedMeanwhile returns the topic, if any, that err says has gone since the last connection.
func (w *watch) deletedMeanwhile(err error) string {
	if e, ok := errors.AsType[*Error](err); ok && e.Code == ErrTopicNotFound && e.remedy() == giveUp && w.retry.endless {
		topic, _ := e.Detail["topic"].(string)
		if _, watched := w.places[topic]; watched {
			return topic
		}
	}
	return ""
}

func (w *watch) subscription(heartbeat time.Duration) ([]byte, error) {
	type start struct {
		Cursor Cursor `json:"cursor,omitempty"`
		Tail   bool   `json:"tail,omitempty"`
	}
	topics := map[string]start{}
	for name, place := range w.places {
		topics[name] = start(place)
	}
	o := &w.options
	fields := map[string]any{
		"op": "subscribe", "topics": topics, "limit": cmp.Or(o.Limit, maxPageRecords), "heartbeat_ms": millis(heartbeat),
		"include_data": !o.OmitData, "include_tags": !o.OmitTags, "include_meta": !o.OmitMeta, "include_origin": o.WithOrigin,
	}
	if o.MaxBytes != 0 {
		fields["max_batch_bytes"] = o.MaxBytes
	}
	if len(o.SkipNodes) > 0 {
		fields["node"] = o.SkipNodes
	}
	if o.Strong {
		fields["consistency"] = "strong"
	}
	return json.Marshal(fields)
}

// stream serves the loop from one connection. It returns nil when the loop is over.
func (w *watch) stream(ctx context.Context) error {
	base, heartbeat := w.retry.url(), max(w.client.config.Timeout/3, shortestHeartbeat)
	subscription, err := w.subscription(heartbeat)
	if err != nil {
		return err
	}
	// The node pings, so a connection that stays silent while it is being read is dead.
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	patience := 3 * heartbeat
	silence := time.AfterFunc(patience, hangUp)
	defer silence.Stop()

	conn, response, err := websocket.Dial(ctx, base+"/v0/ws", &websocket.DialOptions{ //nolint:bodyclose // Dial owns the body
		HTTPClient: forUpgrades(*w.client.http), HTTPHeader: w.client.header(),
		OnPingReceived: func(context.Context, []byte) bool {
			silence.Reset(patience)
			return true
		},
	})
	if err != nil && response != nil && response.StatusCode != http.StatusSwitchingProtocols {
		body, _ := io.ReadAll(response.Body) // it is in memory
		return errorOf(base, response, body)
	}
	if err != nil {
		return unreachable(ctx, base, patience, err)
	}
	defer conn.CloseNow() //nolint:errcheck // nothing is left to lose
	conn.SetReadLimit(maxReplyBytes)
	if err := conn.Write(ctx, websocket.MessageText, subscription); err != nil {
		return unreachable(ctx, base, patience, err)
	}

	// Until each topic has a place, a reconnect would begin it at a later tail. So events
	// are held back that long, and a connection that breaks sooner has shown nothing.
	unplaced, held := maps.Clone(w.places), []*Event(nil)
	maps.DeleteFunc(unplaced, func(_ string, start Start) bool { return start.Cursor != "" || !start.Tail })
	for began := time.Now(); ; {
		silence.Reset(patience)
		_, message, err := conn.Read(ctx)
		silence.Stop()
		// A connection that fails at once each time must not escape the growing pauses.
		if w.retry.latest != nil && w.retry.endless && time.Since(began) > longestPause {
			w.retry.forget()
		}
		if err != nil {
			return unreachable(ctx, base, patience, err)
		}
		event, err := scanEvent(reply{url: base, body: message}, w.options.Limit)
		if err != nil {
			return err
		}
		switch event.Kind {
		case "subscribed":
			w.retry.endless = true
		case EventRecords, EventCaughtUp, EventTombstone, EventTopicDeleted:
			held = append(held, event)
			delete(unplaced, event.Topic)
		}
		if len(unplaced) > 0 {
			continue
		}
		for _, event := range held {
			if !w.deliver(event) {
				return nil
			}
		}
		held = nil
	}
}

func scanEvent(message reply, limit int) (*Event, error) {
	s, event := scanner{b: message.body}, &Event{URL: message.url}
	for s.expect('{'); s.more('}'); {
		switch string(s.name()) {
		case "op":
			event.Kind = EventKind(s.text(string(EventRecords)))
		case "topic":
			event.Topic = s.text("")
		case "cursor":
			event.Cursor = Cursor(s.text(""))
		case "head_seq":
			event.HeadSeq = s.uint()
		case "records":
			event.Records = scanRecords(&s, likelyRecords(s.b, limit))
		default:
			s.raw()
		}
	}
	switch {
	case s.err != nil:
		return nil, message.malformed(s.err)
	case event.Kind == "error":
		var e refusal
		if err := message.decode(&e); err != nil {
			return nil, err
		}
		return nil, &Error{URL: message.url, Code: e.Code, Message: e.Message, Detail: e.Detail}
	case event.Kind == EventTombstone:
		gap := new(Tombstone)
		err := message.decode(gap)
		if event.Tombstone = gap; gap.Missed == 0 && gap.GapTo >= gap.GapFrom {
			gap.Missed = gap.GapTo - gap.GapFrom + 1
		}
		return event, err
	}
	return event, nil
}
