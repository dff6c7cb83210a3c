package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"net/url"
	"slices"
	"sync/atomic"
	"time"
)

const (
	nodeHeader = "X-Topics-Node"
	// maxReplyBytes is above the largest record that a node can be set to take.
	maxReplyBytes = 1<<30 + 1<<24
	// maxGuessBytes is the most that is allocated for a reply before it has come.
	maxGuessBytes = 16 << 20
	// maxRefusalBytes is as much as is read of what is not a success.
	maxRefusalBytes = 1 << 20
)

// request is one call, which may take several attempts.
type request struct {
	method, path string
	body         []byte

	wait    time.Duration // how long the node may rightly take, beyond the timeout
	timeout time.Duration // 0: the client's
	endless bool          // see retrier
	once    bool          // do not repeat an attempt that may have taken effect

	uncertain bool // a failed attempt may have taken effect
}

// reply is a success. Nothing else refers to its body.
type reply struct {
	url, node string
	body      []byte
}

func (c *Client) do(ctx context.Context, r *request) (reply, error) {
	if err := ctx.Err(); err != nil {
		return reply{}, err
	}
	for retry := c.newRetrier(r.endless); ; {
		answer, err := c.attempt(ctx, retry.url(), r)
		if err == nil {
			return answer, nil
		}
		if r.uncertain = r.uncertain || mayHaveWritten(err); r.uncertain && r.once && ctx.Err() == nil {
			retry.leave()
			return reply{}, err
		}
		if err := retry.failed(ctx, err); err != nil {
			return reply{}, err
		}
	}
}

func (c *Client) header() http.Header {
	header := http.Header{"Accept": {"application/json"}}
	if c.config.Token != "" {
		header["Authorization"] = []string{"Bearer " + c.config.Token}
	}
	return header
}

func (c *Client) attempt(ctx context.Context, base string, r *request) (reply, error) {
	limit := cmp.Or(r.timeout, c.config.Timeout) + r.wait
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	out, err := http.NewRequestWithContext(ctx, r.method, base+r.path, bytes.NewReader(r.body))
	if err != nil {
		return reply{}, err
	}
	if out.Header = c.header(); r.body != nil {
		out.Header["Content-Type"] = []string{"application/json"}
	}
	response, err := c.http.Do(out)
	if err != nil {
		return reply{}, unreachable(ctx, base, limit, err)
	}
	defer response.Body.Close()

	node := response.Header.Get(nodeHeader)
	if response.StatusCode/100 != 2 || node == "" {
		body, _ := io.ReadAll(io.LimitReader(response.Body, maxRefusalBytes)) // the status is enough
		return reply{}, errorOf(base, response, body)
	}
	body, err := readAll(response.Body, response.ContentLength, &c.longReply)
	if err != nil {
		return reply{}, unreachable(ctx, base, limit, err)
	}
	return reply{base, node, body}, nil
}

// unreachable keeps an attempt's own timeout from passing for the caller's.
func unreachable(attempt context.Context, base string, limit time.Duration, err error) error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	if attempt.Err() != nil {
		err = fmt.Errorf("it was silent for %v", limit)
	}
	return &UnreachableError{base, err}
}

// readAll is io.ReadAll with, most often, one allocation. A long reply comes without
// its length, and is likely to be about as long as the last such one, which usual keeps.
func readAll(from io.Reader, length int64, usual *atomic.Int64) (body []byte, err error) {
	if length < 0 {
		length = usual.Load()
		defer func() { usual.Store(int64(len(body) + len(body)/32)) }()
	}
	body = make([]byte, 0, min(length, maxGuessBytes)+1)
	for len(body) <= maxReplyBytes {
		if len(body) == cap(body) {
			body = slices.Grow(body, max(len(body), 64<<10))
		}
		n, err := from.Read(body[len(body):cap(body)])
		if body = body[:len(body)+n]; err == io.EOF {
			return body, nil
		} else if err != nil {
			return nil, err
		}
	}
	return nil, errors.New("its reply has no end")
}

func (r reply) malformed(cause error) error {
	return fmt.Errorf("the reply of %s cannot be read: %w", r.url, cause)
}

func (r reply) decode(into ...any) error {
	for _, target := range into {
		if err := json.Unmarshal(r.body, target); err != nil {
			return r.malformed(err)
		}
	}
	return nil
}

// call makes a request whose body, unless nil, and reply go through encoding/json.
func (c *Client) call(ctx context.Context, method, path string, body any, into ...any) (err error) {
	r := &request{method: method, path: path}
	if body != nil {
		if r.body, err = json.Marshal(body); err != nil {
			return err
		}
	}
	answer, err := c.do(ctx, r)
	if err != nil {
		return err
	}
	return answer.decode(into...)
}

// remove makes a DELETE, and reports whether it deleted anything. An attempt whose reply
// was lost counts as having done so, since the next cannot tell.
func (c *Client) remove(ctx context.Context, path string, into ...any) (deleted bool, err error) {
	r := &request{method: http.MethodDelete, path: path}
	answer, err := c.do(ctx, r)
	if err != nil {
		return false, err
	}
	var result struct{ Deleted bool }
	err = answer.decode(append(into, &result)...)
	return err == nil && (result.Deleted || r.uncertain), err
}

// segment is a name as part of a path. Those that a server or a proxy would take for
// another route are spelt so that the node refuses them as names.
func segment(name string) string {
	if name == "" || name == "." || name == ".." {
		name = `"` + name + `"`
	}
	return url.PathEscape(name)
}

func topicPath(topic string) string { return "/v0/topics/" + segment(topic) }

// list walks a paged list, whose rows are in the named field.
func list[T any](ctx context.Context, c *Client, path, field string, query url.Values) iter.Seq2[T, error] {
	query.Set("page_size", "1000")
	first := path + "?" + query.Encode()
	return func(yield func(T, error) bool) {
		for next := first; ; {
			var (
				page map[string]json.RawMessage
				more struct {
					Cursor string `json:"next_cursor"`
				}
				rows []T
			)
			err := c.call(ctx, http.MethodGet, next, nil, &page, &more)
			if err == nil {
				err = json.Unmarshal(page[field], &rows)
			}
			if err != nil {
				yield(*new(T), err)
				return
			}
			for _, row := range rows {
				if !yield(row, nil) {
					return
				}
			}
			if more.Cursor == "" {
				return
			}
			next = first + "&cursor=" + url.QueryEscape(more.Cursor)
		}
	}
}
