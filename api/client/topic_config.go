package client

import (
	"encoding/json"
	"time"
)

// TopicType says whether a topic has leases.
type TopicType string

// The types of topic.
const (
	TypeLog   TopicType = "log"
	TypeQueue TopicType = "queue"
)

// Durability is how far a node takes a record before it acknowledges it.
type Durability string

// The classes, from the fastest to the safest.
const (
	DurabilityEphemeral Durability = "ephemeral" // in memory only
	DurabilityMemory    Durability = "memory"    // queued for the log
	DurabilityDisk      Durability = "disk"      // with the kernel, and synced soon
	DurabilityFsync     Durability = "fsync"     // synced
)

// Discard is what a topic does at its cap.
type Discard string

// The ways to discard.
const (
	DiscardOld    Discard = "old"    // evict the oldest records
	DiscardReject Discard = "reject" // refuse the append with ErrTopicFull
)

// Mirroring says which nodes get a topic's records.
type Mirroring string

// The ways to mirror.
const (
	MirrorAll  Mirroring = "all"  // every node
	MirrorNone Mirroring = "none" // only those that mirror routers name
)

// Ack is how safe an append is when it returns.
type Ack string

// The levels of ack.
const (
	AckLocal   Ack = "local"   // as the topic's Durability says, on one node
	AckQuorum  Ack = "quorum"  // synced on a majority of the nodes
	AckArchive Ack = "archive" // in the object store
)

// TopicConfig is all of a topic's settings. [TopicPatch] explains them. Its JSON is
// the API's.
type TopicConfig struct {
	Type              TopicType     `json:"type"`
	Durability        Durability    `json:"durability"`
	Mirror            Mirroring     `json:"mirror"`
	Ack               Ack           `json:"ack"`
	TTL               time.Duration `json:"-"`
	CapRecords        int64         `json:"cap_records"`
	CapBytes          int64         `json:"cap_bytes"`
	Discard           Discard       `json:"discard"`
	IdempotencyWindow time.Duration `json:"-"`
	DedupeNode        bool          `json:"dedupe_node"`
	Priority          *int          `json:"priority"`
	AutoPriority      bool          `json:"auto_priority"`
	Lease             time.Duration `json:"-"`
	ClaimJitter       time.Duration `json:"-"`
	MaxDeliveries     int64         `json:"max_deliveries"`
	DeadLetter        string        `json:"-"`
	AutoCreate        bool          `json:"auto_create"`
	LeasesDurable     bool          `json:"leases_durable"`
}

func (c *TopicConfig) wire() any {
	type plain TopicConfig
	return &struct {
		*plain
		Durable           bool    `json:"durable"`
		TTL               *millis `json:"ttl_ms"`
		IdempotencyWindow *millis `json:"idempotency_window_ms"`
		Lease             *millis `json:"lease_ms"`
		ClaimJitter       *millis `json:"claim_jitter_ms"`
		DeadLetter        *orNull `json:"dead_letter"`
	}{
		(*plain)(c), c.Durability == DurabilityFsync, (*millis)(&c.TTL), (*millis)(&c.IdempotencyWindow),
		(*millis)(&c.Lease), (*millis)(&c.ClaimJitter), (*orNull)(&c.DeadLetter),
	}
}

// MarshalJSON writes the config as the API does.
func (c TopicConfig) MarshalJSON() ([]byte, error) { return json.Marshal(c.wire()) }

// UnmarshalJSON reads the config as the API writes it.
func (c *TopicConfig) UnmarshalJSON(text []byte) error { return json.Unmarshal(text, c.wire()) }

// TopicPatch is the settings to give a topic. A field that is nil or empty keeps its
// value, or for a new topic takes the default that is stated here. Set a pointer with
// new, as in TTL: new(time.Hour).
type TopicPatch struct {
	// Type is fixed at creation. Default: TypeLog.
	Type TopicType
	// Durability may change at any time. Default: DurabilityDisk.
	Durability Durability
	// Mirror is fixed at creation. Default: MirrorAll.
	Mirror Mirroring
	// Ack is for appends that name none. Default: AckLocal.
	Ack Ack

	// TTL, CapRecords and CapBytes bound what each node keeps. Default: 0, no bound.
	TTL        *time.Duration
	CapRecords *int64
	CapBytes   *int64
	// Discard applies at a cap. Default: DiscardOld.
	Discard Discard

	// IdempotencyWindow is how long an append's key is remembered. Default: 2 minutes.
	IdempotencyWindow *time.Duration
	// DedupeNode lets readers use SkipNodes. Default: true.
	DedupeNode *bool
	// Priority, from -1000 to 1000, orders mirror traffic. Default: none.
	Priority *int
	// AutoPriority favours a topic with no Priority while it is being read. Default: true.
	AutoPriority *bool

	// Lease is how long a claim holds a job. Default: 30 s.
	Lease *time.Duration
	// ClaimJitter, at most 5 s, has claims this close together share the ready jobs. Default: 0.
	ClaimJitter *time.Duration
	// A job that has had MaxDeliveries moves to the topic DeadLetter, if both are set.
	// Default: neither.
	MaxDeliveries *int64
	DeadLetter    string
	// AutoCreate lets that move create its topic. Default: true.
	AutoCreate *bool
	// LeasesDurable keeps leases and delivery counts across a restart. Default: false.
	LeasesDurable *bool

	// ClearPriority and ClearDeadLetter take those settings away.
	ClearPriority, ClearDeadLetter bool
}

func (p *TopicPatch) wire() any {
	return struct {
		Type              TopicType  `json:"type,omitempty"`
		Durability        Durability `json:"durability,omitempty"`
		Mirror            Mirroring  `json:"mirror,omitempty"`
		Ack               Ack        `json:"ack,omitempty"`
		TTL               *millis    `json:"ttl_ms,omitempty"`
		CapRecords        *int64     `json:"cap_records,omitempty"`
		CapBytes          *int64     `json:"cap_bytes,omitempty"`
		Discard           Discard    `json:"discard,omitempty"`
		IdempotencyWindow *millis    `json:"idempotency_window_ms,omitempty"`
		DedupeNode        *bool      `json:"dedupe_node,omitempty"`
		Priority          any        `json:"priority,omitempty"`
		AutoPriority      *bool      `json:"auto_priority,omitempty"`
		Lease             *millis    `json:"lease_ms,omitempty"`
		ClaimJitter       *millis    `json:"claim_jitter_ms,omitempty"`
		MaxDeliveries     *int64     `json:"max_deliveries,omitempty"`
		DeadLetter        any        `json:"dead_letter,omitempty"`
		AutoCreate        *bool      `json:"auto_create,omitempty"`
		LeasesDurable     *bool      `json:"leases_durable,omitempty"`
	}{
		p.Type, p.Durability, p.Mirror, p.Ack, (*millis)(p.TTL), p.CapRecords, p.CapBytes, p.Discard,
		(*millis)(p.IdempotencyWindow), p.DedupeNode, clearable(p.Priority, p.ClearPriority), p.AutoPriority,
		(*millis)(p.Lease), (*millis)(p.ClaimJitter), p.MaxDeliveries, clearable(p.DeadLetter, p.ClearDeadLetter),
		p.AutoCreate, p.LeasesDurable,
	}
}
