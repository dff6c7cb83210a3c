package client_test

import (
	"context"
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/api/client"
)

func TestURLsAreCompletedOrRefused(t *testing.T) {
	c := connect(t, client.Config{URLs: []string{"a", " b:1 ", "https://c/base/", "http://d", "[::1]"}})
	equal(t, c.URLs(), []string{"http://a:4000", "http://b:1", "https://c/base", "http://d", "http://[::1]:4000"})
	for _, bad := range []string{"", "ws://a", "http://", "a:port", "a,b", "http://user:hunter2@a", "a/?token=hunter2"} {
		if _, err := client.New(client.Config{URLs: []string{bad}}); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gives %v", bad, err)
		}
	}
}

func TestAnAppendWhoseReplyIsLostIsWrittenOnce(t *testing.T) {
	ctx, direct, topic := begin(t)
	lossy := newLink(t, losesReply)
	var retried []error
	c := connect(t, client.Config{URLs: []string{nowhere(t), lossy.URL, nodeURL}, OnRetry: func(err error) { retried = append(retried, err) }})
	result, err := c.Append(ctx, topic, recordsOf("1", "2"), client.AppendOptions{})
	must(t, err)
	equal(t, result, client.Appended{URL: nodeURL, FirstSeq: 1, LastSeq: 2, HeadSeq: 2, Deduped: true})

	write(ctx, t, c, topic, "3")
	equal(t, dataOf(readAll(ctx, t, direct, topic, client.ReadOptions{})), numbers(1, 4))
	equal(t, []int{len(retried), int(lossy.requests.Load())}, []int{2, 1}) // it stayed with the node that works
}

func TestAnAppendSaysWhetherItMayHaveBeenWritten(t *testing.T) {
	ctx, direct, topic := begin(t)
	_, err := connect(t, client.Config{URLs: []string{nowhere(t), nowhere(t)}, RetryFor: -1}).Append(ctx, topic, recordsOf("1"), client.AppendOptions{})
	if _, uncertain := errors.AsType[*client.UncertainError](err); uncertain || !client.Retryable(err) || strings.Count(err.Error(), "refused") != 2 {
		t.Fatalf("with no node in reach: %v", err)
	}

	_, err = connect(t, client.Config{URLs: []string{newLink(t, losesReply).URL, nowhere(t)}, RetryFor: -1}).Append(ctx, topic, recordsOf("1"), client.AppendOptions{})
	uncertain, ok := errors.AsType[*client.UncertainError](err)
	if !ok {
		t.Fatalf("with a lost reply: %v", err)
	}
	result, err := direct.Append(ctx, topic, recordsOf("1"), client.AppendOptions{IdempotencyKey: uncertain.IdempotencyKey})
	must(t, err)
	equal(t, result.Deduped, true)
}

func TestAnUnkeyedAppendIsRepeatedOnlyIfItNeverLeft(t *testing.T) {
	ctx, _, topic := begin(t)
	c := connect(t, client.Config{URLs: []string{nowhere(t), newLink(t, losesReply).URL, nodeURL}})
	_, err := c.Append(ctx, topic, recordsOf("1"), client.AppendOptions{Unkeyed: true})
	fails(t, err, "may or may not")
	result, err := c.Append(ctx, topic, recordsOf("2"), client.AppendOptions{Unkeyed: true})
	must(t, err)
	equal(t, result.FirstSeq, 2)
}

func TestASilentNodeIsLeft(t *testing.T) {
	ctx, direct, topic := begin(t)
	write(ctx, t, direct, topic, "1")
	config := client.Config{URLs: []string{newLink(t, silent).URL, nodeURL}, Timeout: 300 * time.Millisecond, RetryFor: patience}
	equal(t, dataOf(readAll(ctx, t, connect(t, config), topic, client.ReadOptions{})), []string{"1"})
	_, err := connect(t, config).Head(ctx, topic)
	must(t, err)

	config.URLs, config.RetryFor = config.URLs[:1], -1
	if _, err := connect(t, config).Topic(ctx, topic); errors.Is(err, context.DeadlineExceeded) || !client.Retryable(err) {
		t.Fatalf("a node's silence passes for the end of the caller's context: %v", err)
	}
}

func TestACallGoesOnUntilItsNodeIsBackOrItIsCancelled(t *testing.T) {
	ctx, _, _ := begin(t)
	l := newLink(t, broken)
	must(t, connect(t, client.Config{URLs: []string{l.URL}, RetryFor: patience, OnRetry: func(error) {
		if l.requests.Load() == 3 {
			l.turn(sound)
		}
	}}).Ready(ctx))

	ctx, cancel := context.WithCancel(ctx)
	err := connect(t, client.Config{URLs: []string{nowhere(t)}, RetryFor: time.Hour, OnRetry: func(error) { cancel() }}).Ready(ctx)
	is(t, err, context.Canceled)
	fails(t, err, "refused")
}

func TestARefusalIsNotRepeated(t *testing.T) {
	ctx, _, topic := begin(t)
	second := newLink(t, sound)
	_, err := connect(t, client.Config{URLs: []string{nodeURL, second.URL}}).Topic(ctx, topic)
	is(t, err, client.ErrTopicNotFound)
	e, _ := errors.AsType[*client.Error](err)
	equal(t, []any{e.Status, e.Detail["topic"], client.Retryable(err), second.requests.Load()}, []any{404, topic, false, int64(0)})
}

func TestAnotherKindOfServerIsNotTakenForANode(t *testing.T) {
	ctx, _, topic := begin(t)
	for want, handler := range map[string]http.Handler{
		"not as a topicmesh node": http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "{}") }),
		"redirects to":            http.RedirectHandler(nodeURL+"/v0/health", http.StatusMovedPermanently),
		"certificate":             http.NotFoundHandler(),
	} {
		server := httptest.NewUnstartedServer(handler)
		if server.Config.ErrorLog = log.New(io.Discard, "", 0); want == "certificate" {
			server.StartTLS()
		} else {
			server.Start()
		}
		_, err := connect(t, client.Config{URLs: []string{server.URL}, RetryFor: time.Hour}).Append(ctx, topic, recordsOf("1"), client.AppendOptions{})
		server.Close()
		fails(t, err, want)
		equal(t, ctx.Err(), nil)
	}
}

func TestASeqIsNeverCarriedToAnotherNode(t *testing.T) {
	ctx, _, topic := begin(t)
	c := connect(t, client.Config{URLs: []string{nodeURL, nowhere(t)}})
	result, err := c.Append(ctx, topic, recordsOf("1", "2", "3"), client.AppendOptions{})
	must(t, err)
	_, err = c.Read(ctx, topic, client.ReadOptions{FromSeq: 1})
	fails(t, err, "one node only")
	_, err = c.DeleteRecords(ctx, topic, client.Selection{BeforeSeq: new(uint64(2))})
	fails(t, err, "one node only")

	pinned, err := c.Pin(result.URL)
	must(t, err)
	equal(t, dataOf(readAll(ctx, t, pinned, topic, client.ReadOptions{FromSeq: 1, Limit: 1})), []string{"2", "3"})
	deleted, err := pinned.DeleteRecords(ctx, topic, client.Selection{BeforeSeq: new(uint64(2))})
	must(t, err)
	equal(t, deleted, client.DeletedRecords{Deleted: 1, Count: 2, Bytes: 2, EarliestSeq: 2, HeadSeq: 3})
}

func TestADeleteWhoseReplyIsLostCountsAsDone(t *testing.T) {
	ctx, direct, topic := begin(t)
	create(ctx, t, direct, topic, client.TopicPatch{})
	c := connect(t, client.Config{URLs: []string{newLink(t, losesReply).URL, nodeURL}})
	for _, want := range []bool{true, false} {
		result, err := c.DeleteTopic(ctx, topic, client.DeleteTopicOptions{})
		must(t, err)
		equal(t, result, client.DeletedTopic{Name: topic, Deleted: want, RoutersRemoved: []string{}})
	}
}
