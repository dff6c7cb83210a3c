package client_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/topicmesh/topicmesh/api/client"
)

// breaksAfterOneEvent is the URL of a way to the node that passes on a subscription, its
// answer and one event, and then hangs up.
func breaksAfterOneEvent(t *testing.T) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		far, _, err := websocket.Dial(t.Context(), nodeURL+r.URL.Path, nil) //nolint:bodyclose // Dial owns the body
		if err != nil {
			return
		}
		defer far.CloseNow() //nolint:errcheck // it is meant to break
		near, err := websocket.Accept(w, r, nil)
		if err != nil {
			return
		}
		defer near.CloseNow() //nolint:errcheck // it is meant to break
		for _, way := range [][2]*websocket.Conn{{near, far}, {far, near}, {far, near}} {
			kind, message, err := way[0].Read(t.Context())
			if err != nil || way[1].Write(t.Context(), kind, message) != nil {
				return
			}
		}
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func TestAWatchFromTheTailMissesNothingAfterItsFirstEvent(t *testing.T) {
	ctx, direct, a := begin(t)
	b := a + "-b"
	writeBoth := func(data string) {
		write(ctx, t, direct, a, data)
		write(ctx, t, direct, b, data)
	}
	writeBoth("0")
	c := connect(t, client.Config{URLs: []string{breaksAfterOneEvent(t), nodeURL}, Timeout: patience})

	got, ended := map[string][]string{}, 0
	for event, err := range c.Watch(ctx, map[string]client.Start{a: {Tail: true}, b: {Tail: true}}, client.WatchOptions{Limit: 1}) {
		must(t, err)
		if _, seen := got[event.Topic]; !seen { // "1" at the first event, and "2" once both have had one
			writeBoth(numbers(1, 3)[len(got)])
		}
		got[event.Topic] = append(got[event.Topic], dataOf(event.Records)...)
		if len(event.Records) > 0 && string(event.Records[0].Data) == "2" {
			if ended++; ended == 2 {
				break
			}
		}
	}
	equal(t, got, map[string][]string{a: {"1", "2"}, b: {"1", "2"}})
}

func TestAWatchOutlastsAConnectionThatEndsWithinAMessage(t *testing.T) {
	ctx, direct, topic := begin(t)
	write(ctx, t, direct, topic, "0")
	breaks := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		conn, err := websocket.Accept(w, r, nil)
		if err != nil {
			return
		}
		defer conn.CloseNow() //nolint:errcheck // it is meant to break
		if _, _, err := conn.Read(ctx); err != nil {
			return
		}
		if message, err := conn.Writer(ctx, websocket.MessageText); err == nil {
			// A fragment that is larger than the library's buffer goes out whole, at once.
			_, _ = message.Write([]byte(`{"op":"record","topic":"` + strings.Repeat("x", 16<<10)))
		}
	}))
	t.Cleanup(breaks.Close)
	c := connect(t, client.Config{URLs: []string{breaks.URL, nodeURL}, Timeout: patience})
	for event, err := range c.Watch(ctx, map[string]client.Start{topic: {}}, client.WatchOptions{}) {
		must(t, err)
		equal(t, dataOf(event.Records), []string{"0"})
		break
	}
}

func TestAWatchOutlastsAProxyThatHasLostItsNode(t *testing.T) {
	ctx, direct, topic := begin(t)
	write(ctx, t, direct, topic, "0")
	l := newLink(t, sound)
	c := connect(t, client.Config{URLs: []string{l.URL}, Timeout: patience, OnRetry: func(error) {
		if l.requests.Load() == 3 {
			l.turn(sound)
		}
	}})
	for event, err := range c.Watch(ctx, map[string]client.Start{topic: {Tail: true}}, client.WatchOptions{}) {
		must(t, err)
		if len(event.Records) > 0 {
			equal(t, dataOf(event.Records), []string{"1"})
			break
		}
		if l.requests.Load() == 1 {
			l.turn(unrouted)
			write(ctx, t, direct, topic, "1")
		}
	}
}

func TestAWatchResumesEachTopicAndTellsOfThoseDeletedMeanwhile(t *testing.T) {
	ctx, direct, a := begin(t)
	b := a + "-b"
	write(ctx, t, direct, a, "1", "2")
	write(ctx, t, direct, b, "0")
	l := newLink(t, sound)
	c := connect(t, client.Config{URLs: []string{l.URL}, RetryFor: -1, OnRetry: func(error) { l.turn(sound) }})
	remove := func(topic string) {
		_, err := direct.DeleteTopic(ctx, topic, client.DeleteTopicOptions{})
		must(t, err)
	}

	got, live := map[string][]string{}, 0
	for event, err := range c.Watch(ctx, map[string]client.Start{a: {}, b: {Tail: true}}, client.WatchOptions{Limit: 1, Strong: true}) {
		must(t, err)
		got[event.Topic] = append(got[event.Topic], dataOf(event.Records)...)
		switch {
		case event.Kind == client.EventCaughtUp:
			if live++; live == 2 {
				l.turn(broken)
				write(ctx, t, direct, b, "9")
			}
		case event.Kind == client.EventTopicDeleted:
			got[event.Topic] = append(got[event.Topic], "deleted")
		case event.Topic == b:
			l.turn(broken)
			remove(b)
			write(ctx, t, direct, a, "3")
		case len(got[a]) == 3:
			remove(a)
		}
	}
	equal(t, got, map[string][]string{a: {"1", "2", "3", "deleted"}, b: {"9", "deleted"}})
}

func TestAWatchTakesItsOptionsAndEndsWithItsContext(t *testing.T) {
	ctx, c, topic := begin(t)
	_, err := c.Head(ctx, topic)
	is(t, err, client.ErrTopicNotFound)
	_, err = c.Append(ctx, topic, []client.Record{{Data: []byte("1"), Node: "me"}, {Data: []byte("2"), Tag: "t", Meta: []byte(`{"a":1}`)}}, client.AppendOptions{})
	must(t, err)

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var (
		got  []client.Record
		last error
	)
	for event, err := range c.Watch(ctx, map[string]client.Start{topic: {}}, client.WatchOptions{SkipNodes: []string{"me"}, OmitData: true, OmitMeta: true, WithOrigin: true}) {
		if last = err; err == nil {
			if got = append(got, event.Records...); event.Kind == client.EventCaughtUp {
				cancel()
			}
		}
	}
	is(t, last, context.Canceled)
	equal(t, got, []client.Record{{Seq: 2, Tag: "t", Time: got[0].Time, Origin: &client.Origin{ID: got[0].Origin.ID, Node: "solo", Time: got[0].Origin.Time}}})
}
