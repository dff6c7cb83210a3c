package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"iter"
	"net/http"
	"time"
)

const (
	maxPageRecords = 1000
	maxWait        = 30 * time.Second
	// loopWait is how long each call of a loop waits for news.
	loopWait = 5 * time.Second
)

// ReadOptions are the choices of [Client.Read], [Client.Pages] and [Client.Follow].
type ReadOptions struct {
	// Cursor is where to go on from. Default: the start.
	Cursor Cursor
	// FromSeq reads after this seq if there is no Cursor. Only a client with one URL takes it.
	FromSeq uint64
	// Limit is the most records in a page. Default, and at most: 1000.
	Limit int
	// MaxBytes is the most data and meta in a page; one record always fits. Default:
	// 1 MiB. At most: 8 MiB.
	MaxBytes int
	// SkipNodes leaves out records that have one of these as their Node.
	SkipNodes []string
	// OmitTags and OmitMeta leave those fields empty. WithOrigin fills in Origin.
	OmitTags, OmitMeta, WithOrigin bool
	// Wait is how long a read that finds nothing waits for a record, at most 30 s.
	// Default: not at all, but 5 s in Follow, where it only sets how often it asks.
	Wait time.Duration
}

// Page is the reply to one read. It is the caller's.
type Page struct {
	// Tombstone, unless nil, tells of a loss just before Records.
	Tombstone *Tombstone
	// Records may be empty short of the end, amid records that are left out.
	Records []Record
	// Cursor is the place after this page. Store it once the records are dealt with.
	Cursor Cursor
	// CaughtUp says that the node had nothing more.
	CaughtUp bool

	// URL is that of the node whose seqs these are.
	URL string
	// NextFromSeq is the last seq that was examined.
	NextFromSeq          uint64
	HeadSeq, EarliestSeq uint64

	node string // its name, which tells apart the nodes behind one URL
}

// Read returns one page of a topic, which must exist. It blocks for up to
// options.Wait if there is nothing to return.
func (c *Client) Read(ctx context.Context, topic string, options ReadOptions) (*Page, error) {
	r, err := c.readRequest(topic, &options)
	if err != nil {
		return nil, err
	}
	answer, err := c.do(ctx, r)
	if err != nil {
		return nil, err
	}
	return scanPage(answer, options.Limit)
}

func (c *Client) readRequest(topic string, o *ReadOptions) (*request, error) {
	if o.Cursor != "" {
		o.FromSeq = 0
	}
	if o.FromSeq != 0 {
		if err := c.checkSeq("FromSeq", "Cursor"); err != nil {
			return nil, err
		}
	}
	body, err := json.Marshal(struct {
		Cursor   Cursor   `json:"cursor,omitempty"`
		FromSeq  uint64   `json:"from_seq,omitempty"`
		Limit    int      `json:"limit"`
		MaxBytes int      `json:"max_batch_bytes,omitempty"`
		Node     []string `json:"node,omitempty"`
		Tags     bool     `json:"include_tags"`
		Meta     bool     `json:"include_meta"`
		Origin   bool     `json:"include_origin,omitempty"`
		Wait     millis   `json:"wait_ms,omitempty"`
	}{o.Cursor, o.FromSeq, cmp.Or(o.Limit, maxPageRecords), o.MaxBytes, o.SkipNodes, !o.OmitTags, !o.OmitMeta, o.WithOrigin, millis(o.Wait)})
	return &request{method: http.MethodPost, path: topicPath(topic) + "/diff", body: body, wait: min(max(o.Wait, 0), maxWait)}, err
}

// likelyRecords is how many records to make room for, given the size of their reply.
func likelyRecords(body []byte, limit int) int {
	const small = 128
	return max(min(cmp.Or(limit, maxPageRecords), maxPageRecords, len(body)/small), 0)
}

func scanPage(answer reply, limit int) (*Page, error) {
	s, page := scanner{b: answer.body}, &Page{URL: answer.url, node: answer.node}
	for s.expect('{'); s.more('}'); {
		switch string(s.name()) {
		case "records":
			page.Records = scanRecords(&s, likelyRecords(s.b, limit))
		case "next_from_seq":
			page.NextFromSeq = s.uint()
		case "head_seq":
			page.HeadSeq = s.uint()
		case "earliest_seq":
			page.EarliestSeq = s.uint()
		case "caught_up":
			page.CaughtUp = string(s.raw()) == "true"
		case "cursor":
			page.Cursor = Cursor(s.text(""))
		case "tombstone":
			s.decode(&page.Tombstone)
		default:
			s.raw()
		}
	}
	if page.Cursor == "" {
		return nil, answer.malformed(cmp.Or(s.err, errors.New("it has no cursor")))
	}
	if s.err != nil {
		return nil, answer.malformed(s.err)
	}
	return page, nil
}

// Pages reads a topic up to its head, and keeps the cursor itself, so that a failover
// misses and repeats nothing. It ends even while writers keep ahead of it: once it
// has passed the head that its node first reported. It yields at least one page, or
// else an error; an error ends it.
//
// Each step blocks as [Client.Read] does. While the loop's body runs, the next page
// is being fetched. Leaving the loop cancels that.
func (c *Client) Pages(ctx context.Context, topic string, options ReadOptions) iter.Seq2[*Page, error] {
	return func(yield func(*Page, error) bool) {
		var first *Page // of the node that is being read
		c.walk(ctx, topic, options, false, func(page *Page, err error) bool {
			if err == nil && (first == nil || first.node != page.node) {
				first = &Page{node: page.node, HeadSeq: page.HeadSeq}
			}
			last := err != nil || page.CaughtUp || page.NextFromSeq >= first.HeadSeq
			return yield(page, err) && !last
		})
	}
}

// Follow is [Client.Pages] without an end: at the head it blocks until more is
// written. After the first page it yields only those with records or a tombstone,
// and outlasts any outage, whatever [Config.RetryFor] is. It ends with an error when
// ctx ends, the topic is deleted or the key is refused.
func (c *Client) Follow(ctx context.Context, topic string, options ReadOptions) iter.Seq2[*Page, error] {
	return func(yield func(*Page, error) bool) {
		begun := false
		c.walk(ctx, topic, options, true, func(page *Page, err error) bool {
			idle := begun && err == nil && len(page.Records) == 0 && page.Tombstone == nil
			begun = true
			return idle || yield(page, err)
		})
	}
}

// fetch is a read that is under way.
type fetch struct {
	cursor Cursor
	stop   context.CancelFunc
	done   chan struct{}
	answer reply
	err    error
}

func (f *fetch) end() {
	if f != nil {
		f.stop()
		<-f.done
	}
}

// walk gives visit one page after another, until it returns false or gets an error.
func (c *Client) walk(ctx context.Context, topic string, options ReadOptions, follow bool, visit func(*Page, error) bool) {
	begin := func(o ReadOptions, endless bool) *fetch {
		ctx, stop := context.WithCancel(ctx)
		f := &fetch{cursor: o.Cursor, stop: stop, done: make(chan struct{})}
		go func() {
			defer close(f.done)
			var r *request
			if r, f.err = c.readRequest(topic, &o); f.err == nil {
				r.endless = endless
				f.answer, f.err = c.do(ctx, r)
			}
		}()
		return f
	}
	first := options
	if follow {
		first.Wait, options.Wait = 0, cmp.Or(options.Wait, loopWait)
	}
	next := begin(first, false)
	defer func() { next.end() }()
	for {
		<-next.done
		next.stop()
		answer, err := next.answer, cmp.Or(next.err, ctx.Err())
		var page *Page
		if next = nil; err == nil {
			if options.Cursor = cursorAhead(answer.body); options.Cursor != "" {
				next = begin(options, follow)
			}
			page, err = scanPage(answer, options.Limit)
		}
		if err != nil {
			visit(nil, err)
			return
		}
		if options.Cursor = page.Cursor; !visit(page, nil) {
			return
		}
		if next == nil || next.cursor != options.Cursor {
			next.end()
			next = begin(options, follow)
		}
	}
}

// cursorAhead finds the cursor at the end of a reply that is not the last, so that
// the node can make the next page while this one is being scanned. It is a guess,
// which the scan has to bear out.
func cursorAhead(body []byte) Cursor {
	const trailerBytes = 4 << 10
	trailer := body[max(len(body)-trailerBytes, 0):]
	at := bytes.LastIndex(trailer, []byte(`"caught_up":`))
	if at < 0 || !bytes.HasPrefix(trailer[at:], []byte(`"caught_up":false`)) {
		return ""
	}
	_, rest, _ := bytes.Cut(trailer[at:], []byte(`"cursor":"`))
	cursor, _, _ := bytes.Cut(rest, quote)
	return Cursor(cursor)
}
