package harness

import (
	"errors"
	"fmt"
	"slices"
	"sync"
)

// Record is a record as it is written and read. Its data is a JSON string.
type Record struct {
	Seq  uint64         `json:"$seq,omitempty"`
	Time int64          `json:"$ts,omitempty"`
	Node string         `json:"$node,omitempty"`
	Tag  string         `json:"$tag,omitempty"`
	Data string         `json:"data"`
	Meta map[string]any `json:"meta,omitempty"`
}

// Batch is the body of an append.
type Batch struct {
	Records []Record `json:"records"`
	Node    string   `json:"node,omitempty"`
	Key     string   `json:"idempotency_key,omitempty"`
}

// Appended is the reply to an append.
type Appended struct {
	First   uint64 `json:"first_seq"`
	Last    uint64 `json:"last_seq"`
	Deduped bool
}

func appendTo(topic string) string { return "POST /v0/topics/" + topic + "?return_seqs=false" }

// Append sends one batch, once.
func (c *Client) Append(topic string, batch Batch) (reply Appended, err error) {
	err = c.Call(appendTo(topic), batch, &reply)
	return reply, err
}

// Write appends one batch that holds the data, with label as its $node. Where that
// makes the topic, it outlasts an election.
func (c *Client) Write(topic, label string, data ...string) (reply Appended) {
	c.t.Helper()
	batch := Batch{Node: label}
	for _, text := range data {
		batch.Records = append(batch.Records, Record{Data: text})
	}
	Must(c.t, c.Insist(appendTo(topic), batch, &reply))
	return reply
}

// Query is the body of a read.
type Query struct {
	From   uint64 `json:"from_seq,omitempty"`
	Cursor string `json:"cursor,omitempty"`
	Node   string `json:"node,omitempty"`
	Limit  int    `json:"limit,omitempty"`
	WaitMs int    `json:"wait_ms,omitempty"`
	Tags   bool   `json:"include_tags"`
	Meta   bool   `json:"include_meta"`
}

// Page is the reply to a read.
type Page struct {
	Records   []Record
	Next      uint64 `json:"next_from_seq"`
	CaughtUp  bool   `json:"caught_up"`
	Tombstone *Tombstone
	Cursor    string
}

// Tombstone tells a reader of lost records.
type Tombstone struct {
	From   uint64 `json:"gap_from"`
	To     uint64 `json:"gap_to"`
	Reason string
}

// Read reads one page.
func (c *Client) Read(topic string, query Query) (page Page, err error) {
	err = c.Call("POST /v0/topics/"+topic+"/diff", query, &page)
	return page, err
}

// Log is what a reader has had of a topic.
type Log struct {
	Records    []Record
	Tombstones []Tombstone
	Query      Query // for the next read
}

// Data returns each record's data.
func (l *Log) Data() []string {
	data := make([]string, len(l.Records))
	for i, r := range l.Records {
		data[i] = r.Data
	}
	return data
}

// ReadOn adds pages to a log until it has caught up. It goes by the cursor if the
// log's query has one, and else by seq.
func (c *Client) ReadOn(topic string, log *Log) error {
	for log.Query.Limit = 1000; ; {
		page, err := c.Read(topic, log.Query)
		if err != nil {
			return err
		}
		log.Records, log.Query.From = append(log.Records, page.Records...), page.Next
		if log.Query.Cursor != "" {
			log.Query.Cursor = page.Cursor
		}
		if page.Tombstone != nil {
			log.Tombstones = append(log.Tombstones, *page.Tombstone)
		}
		if page.CaughtUp {
			return nil
		}
	}
}

// ReadAll returns all that the query finds at present.
func (c *Client) ReadAll(topic string, query Query) *Log {
	c.t.Helper()
	log := &Log{Query: query}
	Must(c.t, c.ReadOn(topic, log))
	return log
}

// AwaitRecords reads until it has at least count records, and expects no tombstone.
func (c *Client) AwaitRecords(topic string, query Query, count int) *Log {
	c.t.Helper()
	log := &Log{Query: query}
	Eventually(c.t, func() error {
		if err := c.ReadOn(topic, log); err != nil || len(log.Records) >= count || log.Tombstones != nil {
			return err
		}
		return fmt.Errorf("%s on %s has %d records, want %d", topic, c.URL, len(log.Records), count)
	})
	if log.Tombstones != nil {
		c.t.Fatalf("%s on %s has the tombstones %+v", topic, c.URL, log.Tombstones)
	}
	return log
}

// AwaitData waits for a topic to hold as many records as are wanted, and checks
// that they are those, each once, in any order.
func (c *Client) AwaitData(topic string, want ...string) *Log {
	c.t.Helper()
	log := c.AwaitRecords(topic, Query{Tags: true, Meta: true}, len(want))
	if err := Difference(slices.Sorted(slices.Values(log.Data())), slices.Sorted(slices.Values(want))); err != nil {
		c.t.Fatalf("%s on %s, sorted: %v", topic, c.URL, err)
	}
	return log
}

// Follow reads on in the background until the node goes away. The function that it
// returns waits for that, and the log is the caller's again.
func (c *Client) Follow(topic string, log *Log) (wait func()) {
	var reader sync.WaitGroup
	log.Query.WaitMs = 100
	reader.Go(func() {
		var err error
		for err == nil && c.t.Context().Err() == nil {
			err = c.ReadOn(topic, log)
		}
		if refusal, refused := errors.AsType[*Refusal](err); refused && refusal.Code != "shutting_down" {
			c.t.Error(err)
		}
		log.Query.WaitMs = 0
	})
	c.t.Cleanup(reader.Wait)
	return reader.Wait
}

// Continues says how a log fails to begin with just what a reader saw earlier,
// under the same seqs and times.
func (l *Log) Continues(seen *Log) error {
	type place struct {
		Seq  uint64
		Time int64
		Data string
	}
	places := func(records []Record) []place {
		list := make([]place, len(records))
		for i, r := range records {
			list[i] = place{r.Seq, r.Time, r.Data}
		}
		return list
	}
	if l.Tombstones != nil || seen.Tombstones != nil {
		return fmt.Errorf("there are the tombstones %+v, and earlier %+v", l.Tombstones, seen.Tombstones)
	}
	return Difference(places(l.Records[:min(len(l.Records), len(seen.Records))]), places(seen.Records))
}
