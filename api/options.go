package api

import (
	"log/slog"
	"time"

	"github.com/topicmesh/topicmesh/api/auth"
)

// Options configures a Server.
type Options struct {
	Node      string    // this node's name, sent with every reply
	Version   string    // shown by the health probe
	Keys      auth.Keys // none: every request is allowed
	ProbeAuth bool      // health and readiness need a key too
	Origins   Origins   // other sites whose pages may call
	Limits    Limits    // start from DefaultLimits
	Logger    *slog.Logger
}

// Limits bounds what clients may ask of a node. Zero lifts a limit.
type Limits struct {
	BodyBytes    int64 // one request body, unpacked; never more than 1 GiB
	BatchRecords int   // records in one append
	RecordBytes  int64 // a record's data plus meta
	MetaBytes    int64
	TagBytes     int64
	NodeBytes    int64

	InflightPerKey int // requests under way with one key
	Streams        int // SSE streams and WebSockets
	StreamsPerKey  int
	WatchSessions  int           // known to this node, whichever made them
	SessionTTL     time.Duration // of one with no stream; zero is the default
	BufferBytes    int64         // memory for all request bodies together
	StallTimeout   time.Duration // how long a body or a reply may make no progress
}

// DefaultLimits returns the limits that the documentation states.
func DefaultLimits() Limits {
	return Limits{
		BodyBytes:      64 << 20,
		BatchRecords:   10_000,
		RecordBytes:    1 << 20,
		MetaBytes:      16 << 10,
		TagBytes:       256,
		NodeBytes:      128,
		InflightPerKey: 1000,
		Streams:        10_000,
		StreamsPerKey:  1000,
		WatchSessions:  10_000,
		SessionTTL:     5 * time.Minute,
		BufferBytes:    256 << 20,
		StallTimeout:   30 * time.Second,
	}
}
