// Package collector is a part of the topicmesh server. It paces Go's garbage
// collector so that the process's memory follows the settings.
//
// By default the heap grows to twice what is live, which doubles the cost of the
// read cache. A fixed memory limit would cure that, but would make the collector
// run without pause once the live data outgrew it. So after each collection the
// room until the next is set anew, and it is never a small share of what is live.
package collector

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	// workingBytes is what a busy node needs beside its cache: records on their
	// way into segments, request bodies, and room for garbage.
	workingBytes = 88 << 20

	minPercent = 25 // at worst, four times as many collections as by default
	// A node with little to hold stays within workingBytes. With less room the runtime
	// would give memory back after each checkpoint, only to fault it in again.
	maxPercent = 1600
)

// Pace steers the collector until ctx ends, for a process that runs some nodes
// with a cache of cacheBytes each. It does nothing if GOGC or GOMEMLIMIT is set.
func Pace(ctx context.Context, nodes int, cacheBytes int64) {
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		pacer{ctx, int64(nodes) * (cacheBytes + workingBytes), 100}.adjust()
	}
}

type pacer struct {
	ctx     context.Context
	budget  int64
	percent int // in force
}

func (p pacer) adjust() {
	if p.ctx.Err() != nil {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	if percent := growth(int64(live[0].Value.Uint64()), p.budget); percent != p.percent {
		p.percent = percent
		debug.SetGCPercent(percent)
	}
	// Nothing refers to this object, so the next collection calls back. It holds a
	// pointer because the runtime packs tiny objects without one together.
	runtime.AddCleanup(new(*byte), pacer.adjust, p)
}

// growth returns by how many percent the heap may grow before the next collection.
// Under the budget it may fill the budget. Far over it, the node is holding
// something else, such as ephemeral topics, and the pace tends to Go's default.
func growth(live, budget int64) int {
	room := min(max(budget-live, live-budget), max(4*live, workingBytes-live))
	percent := min(max(100*float64(room)/float64(max(live, 1)), minPercent), maxPercent)
	return int(percent) / 5 * 5 // each change stops the world, so small ones are not made
}
