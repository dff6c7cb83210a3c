package api

import "sync/atomic"

// usage is what one key has under way.
type usage struct{ requests, streams atomic.Int64 }

// slot is a place under a cap, held by a call until its handler returns.
type slot struct{ count *atomic.Int64 }

// take reports whether the slot is within the cap. It must be freed either way.
func (s *slot) take(count *atomic.Int64, most int) bool {
	s.count = count
	return count.Add(1) <= int64(most) || most == 0
}

func (s *slot) free() {
	if s.count != nil {
		s.count.Add(-1)
		s.count = nil
	}
}

// enter counts the request against its key.
func (c *call) enter() error {
	most := c.server.options.Limits.InflightPerKey
	if used := c.server.usage[c.key]; used != nil && !c.slots.request.take(&used.requests, most) {
		return throttled.errorf("this key has %d requests under way, which is the limit", most).limit("max_inflight_per_key", int64(most))
	}
	return nil
}

// holdStream counts the call as a stream, and no longer as a request, until its
// answer has been sent. From here on c.ctx also ends when the server drains.
func (c *call) holdStream() error {
	limits := &c.server.options.Limits
	if used := c.server.usage[c.key]; used != nil && !c.slots.keyStream.take(&used.streams, limits.StreamsPerKey) {
		return throttled.errorf("this key has %d streams open, which is the limit", limits.StreamsPerKey).
			limit("max_sse_connections_per_key", int64(limits.StreamsPerKey))
	}
	if !c.slots.stream.take(&c.server.streams, limits.Streams) {
		return throttled.errorf("the node has %d streams open, which is the limit", limits.Streams).
			limit("max_sse_connections", int64(limits.Streams))
	}
	c.slots.request.free()
	c.ctx, c.endStream = c.server.untilDrain(c.ctx)
	return nil
}

// leave frees all that the call holds, however it ended.
func (c *call) leave() {
	c.slots.request.free()
	c.slots.stream.free()
	c.slots.keyStream.free()
	if c.endStream != nil {
		c.endStream()
	}
}
