package client_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/api/client"
)

func TestARecordComesBackAsItWasWritten(t *testing.T) {
	ctx, c, topic := begin(t)
	sent := []client.Record{
		{Data: []byte(`{"z":1.50,"a":"\u00e9<\"}","n":12345678901234567890123}`), Meta: []byte(`{"k":["}"]}`), Tag: "a\"\\\n\té", Node: "till"},
		{Data: []byte(`null`), Node: "batch"},
		{Data: fmt.Appendf(nil, "%q", strings.Repeat("x", 900_000)), Node: "batch"},
	}
	unlabelled := []client.Record{sent[0], {Data: []byte(" null\n")}, {Data: sent[2].Data}}
	result, err := c.Append(ctx, topic, unlabelled, client.AppendOptions{Node: "batch", WaitForRoom: true})
	must(t, err)
	equal(t, result, client.Appended{URL: nodeURL, FirstSeq: 1, LastSeq: 3, HeadSeq: 3, Created: true})

	got := readAll(ctx, t, c, topic, client.ReadOptions{WithOrigin: true})
	text, err := json.Marshal(got[1:])
	must(t, err)
	var again []client.Record
	must(t, json.Unmarshal(text, &again))
	equal(t, again, got[1:])
	for i, r := range got {
		if r.Seq != uint64(i+1) || time.Since(r.Time).Abs() > time.Hour || r.Origin.Node != "solo" || r.Origin.ID == "" || r.Origin.Time.IsZero() {
			t.Fatalf("record %d has the seq %d, the time %v and the origin %+v", i, r.Seq, r.Time, r.Origin)
		}
		got[i].Seq, got[i].Time, got[i].Origin = 0, time.Time{}, nil
	}
	equal(t, got, sent)

	bare := readAll(ctx, t, c, topic, client.ReadOptions{OmitMeta: true, OmitTags: true, SkipNodes: []string{"batch"}})
	equal(t, bare, []client.Record{{Data: sent[0].Data, Node: "till", Seq: 1, Time: bare[0].Time}})
}

func TestABadAppendNamesItsFaultAndWritesNothing(t *testing.T) {
	ctx, c, topic := begin(t)
	for _, data := range []string{``, `1},{"data":2`, `1 2`, `hello`, `{"a":}`, `"open`} {
		_, err := c.Append(ctx, topic, recordsOf("0", data), client.AppendOptions{})
		is(t, err, client.ErrInvalidRequest)
		fails(t, err, "Data of record 1")
	}
	for _, name := range []string{"", "..", "a/diff", "a?b"} {
		_, err := c.Append(ctx, name, recordsOf("1"), client.AppendOptions{})
		is(t, err, client.ErrInvalidRequest)
	}
	_, err := c.Append(ctx, topic, recordsOf("1"), client.AppendOptions{Ack: client.AckArchive, AckTimeout: time.Second})
	fails(t, err, "--archive-url")
	_, err = c.Append(ctx, topic, recordsOf("1"), client.AppendOptions{MustExist: true})
	is(t, err, client.ErrTopicNotFound)

	_, err = c.Append(ctx, topic, recordsOf("1"), client.AppendOptions{Config: &client.TopicPatch{CapRecords: new(int64(1)), Discard: client.DiscardReject}})
	must(t, err)
	_, err = c.Append(ctx, topic, recordsOf("2"), client.AppendOptions{})
	is(t, err, client.ErrTopicFull)
}

func TestPagesMissAndRepeatNothingAcrossFailovers(t *testing.T) {
	ctx, direct, topic := begin(t)
	write(ctx, t, direct, topic, numbers(0, 100)...)
	links := []*link{newLink(t, sound), newLink(t, sound)}
	c := connect(t, client.Config{URLs: []string{links[0].URL, links[1].URL}, RetryFor: patience})
	var got []string
	for page, err := range c.Pages(ctx, topic, client.ReadOptions{Limit: 7}) {
		must(t, err)
		got = append(got, dataOf(page.Records)...)
		links[len(got)%2].turn(losesReply)
		links[1-len(got)%2].turn(sound)
	}
	equal(t, got, numbers(0, 100))
}

func TestPagesEndThoughWritersKeepAhead(t *testing.T) {
	ctx, c, topic := begin(t)
	write(ctx, t, c, topic, numbers(0, 30)...)
	var got []string
	for page, err := range c.Pages(ctx, topic, client.ReadOptions{MaxBytes: 1}) {
		must(t, err)
		got = append(got, dataOf(page.Records)...)
		write(ctx, t, c, topic, `{"caught_up":false,"cursor":"x"}`, "0")
	}
	equal(t, got, numbers(0, 30))
}

func TestALossComesAsATombstoneAndADeleteDoesNot(t *testing.T) {
	ctx, c, topic := begin(t)
	create(ctx, t, c, topic, client.TopicPatch{CapRecords: new(int64(3))})
	records := recordsOf(numbers(1, 6)...)
	records[3].Tag = "order:4"
	_, err := c.Append(ctx, topic, records, client.AppendOptions{})
	must(t, err)
	page, err := c.Read(ctx, topic, client.ReadOptions{Limit: 1})
	must(t, err)
	equal(t, page.Tombstone, &client.Tombstone{GapFrom: 1, GapTo: 2, Reason: "cap", Missed: 2})
	equal(t, []any{dataOf(page.Records), page.CaughtUp, page.NextFromSeq, page.EarliestSeq, page.HeadSeq}, []any{[]string{"3"}, false, uint64(3), uint64(3), uint64(5)})
	for event, err := range c.Watch(ctx, map[string]client.Start{topic: {}}, client.WatchOptions{}) {
		must(t, err)
		equal(t, event.Tombstone, &client.Tombstone{GapFrom: 1, GapTo: 2, Reason: "from_seq_too_old", Missed: 2})
		break
	}

	for _, selection := range []client.Selection{{Through: &page.Cursor}, {Match: &client.Match{Tag: "order:", Prefix: true}}} {
		deleted, err := c.DeleteRecords(ctx, topic, selection)
		must(t, err)
		equal(t, deleted.Deleted, 1)
	}
	page, err = c.Read(ctx, topic, client.ReadOptions{Cursor: page.Cursor})
	must(t, err)
	equal(t, []any{dataOf(page.Records), page.Tombstone == nil, page.CaughtUp}, []any{[]string{"5"}, true, true})
}

func TestADeleteUpToTheStartRemovesNothing(t *testing.T) {
	ctx, c, topic := begin(t)
	_, err := c.Append(ctx, topic, []client.Record{{Data: []byte("1"), Tag: "unread"}}, client.AppendOptions{})
	must(t, err)
	start, match := new(client.Cursor("")), &client.Match{Tag: "unread"}
	for _, selection := range []client.Selection{{Through: start, Match: match}, {Through: start}, {BeforeSeq: new(uint64(0)), Match: match}} {
		deleted, err := c.DeleteRecords(ctx, topic, selection)
		must(t, err)
		equal(t, []int64{deleted.Deleted, deleted.Count}, []int64{0, 1})
	}
}

func TestFollowOutlastsAnOutageAndEndsWithItsTopic(t *testing.T) {
	ctx, direct, topic := begin(t)
	write(ctx, t, direct, topic, "0")
	head, err := direct.Head(ctx, topic)
	must(t, err)
	l, retries := newLink(t, sound), 0
	c := connect(t, client.Config{URLs: []string{l.URL}, RetryFor: -1, OnRetry: func(error) {
		if retries++; retries%2 == 0 {
			l.turn(sound)
		}
	}})
	var got []string
	for page, err := range c.Follow(ctx, topic, client.ReadOptions{Cursor: head}) {
		if len(got) == 3 {
			is(t, err, client.ErrTopicNotFound)
			continue
		}
		must(t, err)
		if got = append(got, dataOf(page.Records)...); len(got) < 3 {
			l.turn(broken)
			write(ctx, t, direct, topic, fmt.Sprint(len(got)+1))
		} else {
			_, err := direct.DeleteTopic(ctx, topic, client.DeleteTopicOptions{})
			must(t, err)
		}
	}
	equal(t, got, numbers(1, 4))
}

func BenchmarkPages(b *testing.B) {
	ctx, c, topic := begin(b)
	const batches, size = 100, 1000
	for batch := range batches {
		data := make([]string, size)
		for i := range data {
			data[i] = fmt.Sprintf(`{"id":%d,"user":{"id":%d},"note":"%0210d"}`, batch*size+i, i*7919, i)
		}
		write(ctx, b, c, topic, data...)
	}
	for b.Loop() {
		for _, err := range c.Pages(ctx, topic, client.ReadOptions{}) {
			must(b, err)
		}
	}
	b.ReportMetric(float64(b.N*batches*size)/b.Elapsed().Seconds(), "records/s")
}
