package catalog

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/topicmesh/topicmesh/engine/record"
)

// The values of Config's Type, Discard, Mirror and Ack.
const (
	TypeLog   = "log"
	TypeQueue = "queue"

	DiscardOld    = "old"
	DiscardReject = "reject"

	MirrorAll  = "all"
	MirrorNone = "none"

	AckLocal   = "local"
	AckQuorum  = "quorum"
	AckArchive = "archive"
)

const (
	maxPriority      = 1000
	freshPriority    = 500
	priorityHalfLife = 30_000 // ms
	minLeaseMs       = 100
	maxLeaseMs       = 86_400_000
	maxClaimJitterMs = 5000
	// maxSpanMs is a century, so that any span fits a time.Duration.
	maxSpanMs = 100 * 365 * 86_400_000
)

// Config is a topic's settings. Its JSON form is the API's.
type Config struct {
	Type                string       `json:"type"`
	Durability          record.Class `json:"durability"`
	Durable             bool         `json:"durable"` // true exactly for record.Fsync
	TTLMs               int64        `json:"ttl_ms"`
	CapRecords          int64        `json:"cap_records"`
	CapBytes            int64        `json:"cap_bytes"`
	Discard             string       `json:"discard"`
	IdempotencyWindowMs int64        `json:"idempotency_window_ms"`
	DedupeNode          bool         `json:"dedupe_node"`
	AutoCreate          bool         `json:"auto_create"`
	Priority            *int         `json:"priority"`
	AutoPriority        bool         `json:"auto_priority"`
	LeaseMs             int64        `json:"lease_ms"`
	ClaimJitterMs       int64        `json:"claim_jitter_ms"`
	MaxDeliveries       int64        `json:"max_deliveries"`
	DeadLetter          *string      `json:"dead_letter"`
	LeasesDurable       bool         `json:"leases_durable"`
	Mirror              string       `json:"mirror"`
	Ack                 string       `json:"ack"`
}

// DefaultConfig returns the settings of a topic that was given none.
func DefaultConfig() Config {
	return Config{
		Type:                TypeLog,
		Durability:          record.Disk,
		Discard:             DiscardOld,
		IdempotencyWindowMs: 120_000,
		DedupeNode:          true,
		AutoCreate:          true,
		AutoPriority:        true,
		LeaseMs:             30_000,
		Mirror:              MirrorAll,
		Ack:                 AckLocal,
	}
}

// ConfigPatch is the settings that a request gives. The others keep their values.
type ConfigPatch struct {
	Type                *string          `json:"type,omitempty"`
	Durability          *record.Class    `json:"durability,omitempty"`
	Durable             *bool            `json:"durable,omitempty"` // yields to Durability
	TTLMs               *int64           `json:"ttl_ms,omitempty"`
	CapRecords          *int64           `json:"cap_records,omitempty"`
	CapBytes            *int64           `json:"cap_bytes,omitempty"`
	Discard             *string          `json:"discard,omitempty"`
	IdempotencyWindowMs *int64           `json:"idempotency_window_ms,omitempty"`
	DedupeNode          *bool            `json:"dedupe_node,omitempty"`
	AutoCreate          *bool            `json:"auto_create,omitempty"`
	Priority            Nullable[int]    `json:"priority,omitzero"`
	AutoPriority        *bool            `json:"auto_priority,omitempty"`
	LeaseMs             *int64           `json:"lease_ms,omitempty"`
	ClaimJitterMs       *int64           `json:"claim_jitter_ms,omitempty"`
	MaxDeliveries       *int64           `json:"max_deliveries,omitempty"`
	DeadLetter          Nullable[string] `json:"dead_letter,omitzero"`
	LeasesDurable       *bool            `json:"leases_durable,omitempty"`
	Mirror              *string          `json:"mirror,omitempty"`
	Ack                 *string          `json:"ack,omitempty"`
}

// With returns c with the patch's settings, clamped but not checked.
func (c Config) With(p ConfigPatch) Config {
	if p.Durable != nil {
		c.Durability = record.Disk
		if *p.Durable {
			c.Durability = record.Fsync
		}
	}
	assign(&c.Durability, p.Durability)
	assign(&c.Type, p.Type)
	assign(&c.TTLMs, p.TTLMs)
	assign(&c.CapRecords, p.CapRecords)
	assign(&c.CapBytes, p.CapBytes)
	assign(&c.Discard, p.Discard)
	assign(&c.IdempotencyWindowMs, p.IdempotencyWindowMs)
	assign(&c.DedupeNode, p.DedupeNode)
	assign(&c.AutoCreate, p.AutoCreate)
	p.Priority.assignTo(&c.Priority)
	assign(&c.AutoPriority, p.AutoPriority)
	assign(&c.LeaseMs, p.LeaseMs)
	assign(&c.ClaimJitterMs, p.ClaimJitterMs)
	assign(&c.MaxDeliveries, p.MaxDeliveries)
	p.DeadLetter.assignTo(&c.DeadLetter)
	assign(&c.LeasesDurable, p.LeasesDurable)
	assign(&c.Mirror, p.Mirror)
	assign(&c.Ack, p.Ack)

	c.Durable = c.Durability == record.Fsync
	c.LeaseMs = ClampLease(c.LeaseMs)
	c.ClaimJitterMs = min(c.ClaimJitterMs, maxClaimJitterMs)
	if c.Priority != nil {
		c.Priority = new(min(max(*c.Priority, -maxPriority), maxPriority))
	}
	return c
}

// ClampLease returns the nearest length that a lease may have.
func ClampLease(ms int64) int64 { return min(max(ms, minLeaseMs), maxLeaseMs) }

// EffectivePriority orders mirror traffic. lastReadMs is 0 for a topic that was
// never read.
func (c Config) EffectivePriority(lastReadMs, nowMs int64) int {
	switch {
	case c.Priority != nil:
		return *c.Priority
	case !c.AutoPriority || lastReadMs == 0:
		return 0
	}
	halvings := float64(max(nowMs-lastReadMs, 0)) / priorityHalfLife
	return int(math.Round(freshPriority * math.Exp2(-halvings)))
}

// CheckAck returns an *InvalidError unless a topic with these settings can
// acknowledge at this level. Whether the server can is for the caller to say.
func (c Config) CheckAck(level string) error {
	if err := oneOf("ack", level, AckLocal, AckQuorum, AckArchive); err != nil {
		return err
	}
	if level != AckLocal && c.Durability < record.Disk {
		return invalid("ack", `ack %q needs durability "disk" or "fsync", not %q`, level, c.Durability)
	}
	if level == AckQuorum && c.Mirror != MirrorAll {
		return invalid("ack", `ack "quorum" needs a topic with mirror "all"`)
	}
	return nil
}

// checkFields finds the faults that lie in a single setting of the named topic.
func (c Config) checkFields(topic string) error {
	if !c.Durability.Valid() {
		return invalid("durability", `durability is "ephemeral", "memory", "disk" or "fsync"`)
	}
	if c.DeadLetter != nil {
		if err := CheckTopicName(*c.DeadLetter); err != nil {
			return invalid("dead_letter", "dead_letter: %v", err)
		}
		if *c.DeadLetter == topic {
			return invalid("dead_letter", "dead_letter must name another topic than %q itself", topic)
		}
	}
	return cmp.Or(
		oneOf("type", c.Type, TypeLog, TypeQueue),
		oneOf("discard", c.Discard, DiscardOld, DiscardReject),
		oneOf("mirror", c.Mirror, MirrorAll, MirrorNone),
		oneOf("ack", c.Ack, AckLocal, AckQuorum, AckArchive),
		upTo("ttl_ms", c.TTLMs, maxSpanMs),
		upTo("idempotency_window_ms", c.IdempotencyWindowMs, maxSpanMs),
		upTo("cap_records", c.CapRecords, math.MaxInt64),
		upTo("cap_bytes", c.CapBytes, math.MaxInt64),
		upTo("claim_jitter_ms", c.ClaimJitterMs, maxClaimJitterMs),
		upTo("max_deliveries", c.MaxDeliveries, math.MaxInt64),
	)
}

func (c Config) check(topic string) error {
	return cmp.Or(c.checkFields(topic), c.CheckAck(c.Ack))
}

// configKey is a Config that == compares by value.
type configKey struct {
	plain       Config
	hasPriority bool
	priority    int
	deadLetter  string
}

func (c Config) key() configKey {
	k := configKey{plain: c, hasPriority: c.Priority != nil, priority: valueOf(c.Priority), deadLetter: valueOf(c.DeadLetter)}
	k.plain.Priority, k.plain.DeadLetter = nil, nil
	return k
}

func oneOf(field, value string, allowed ...string) error {
	if slices.Contains(allowed, value) {
		return nil
	}
	last := len(allowed) - 1
	choices := fmt.Sprintf(`"%s" or %q`, strings.Join(allowed[:last], `", "`), allowed[last])
	return invalid(field, "%s is %s, not %.64q", field, choices, value)
}

func upTo(field string, value, most int64) error {
	switch {
	case value < 0:
		return invalid(field, "%s must not be negative, and is %d", field, value)
	case value > most:
		return invalid(field, "%s is at most %d, not %d", field, most, value)
	}
	return nil
}
