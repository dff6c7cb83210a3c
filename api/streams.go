package api

import (
	"context"

	"github.com/topicmesh/topicmesh/api/reply"
)

// streaming is an answer that writes itself, for as long as it likes.
type streaming func()

func (s streaming) send(*call) { s() }

// events answers with Server-Sent Events. The context that run gets ends when the
// client goes or the server drains. An error from run becomes the last event.
func (c *call) events(run func(context.Context, *reply.Events) error) (answer, error) {
	if !reply.AcceptsEvents(c.request) {
		return nil, notAcceptable.errorf("this call answers with text/event-stream, which the Accept header excludes")
	}
	if err := c.holdStream(); err != nil {
		return nil, err
	}
	return streaming(func() {
		out := reply.BeginEvents(c.ctx, c.response, c.server.options.Limits.StallTimeout)
		defer out.End()
		err := run(c.ctx, out)
		if c.server.draining.Err() != nil {
			err = errShuttingDown
		}
		if err == nil || c.request.Context().Err() != nil || out.Flush() != nil {
			return
		}
		f := c.explain(err)
		out.Add("error", "", reply.Build(func(w *reply.Writer) {
			w.Open('{')
			w.Field("code").Int(int64(f.code.status))
			w.Field("error").String(f.message)
			w.Close('}')
		}))
	}), nil
}
