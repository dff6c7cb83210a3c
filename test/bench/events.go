package main

import (
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"sync"
	"time"
)

// event is a record's JSON, of about 256 bytes.
type event struct {
	json []byte
	sum  uint32
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// events are made beforehand, so that making them is not measured. They take 16 MiB,
// which is far beyond the window of any of the systems' compression.
var events = sync.OnceValue(func() []event {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(words ...string) string { return words[random.IntN(len(words))] }
	at := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	made := make([]event, 1<<16)
	for i := range made {
		at = at.Add(time.Duration(random.IntN(5e7)))
		text := fmt.Appendf(nil,
			`{"id":"%08x-%04x-4%03x-%04x-%012x","at":%q,"type":%q,"account":"acct_%010x","amount":%d.%02d,"currency":%q,"card":"%04d","ip":"10.%d.%d.%d","trace":"%016x%016x"}`,
			random.Uint32(), random.IntN(1<<16), random.IntN(1<<12), random.IntN(1<<16), random.Int64N(1<<48), at.Format("2006-01-02T15:04:05.000000Z"),
			pick("payment.authorised", "payment.captured", "payment.declined", "refund.requested"), random.Int64N(1<<40),
			random.IntN(2000), random.IntN(100), pick("EUR", "USD", "GBP", "JPY"), random.IntN(10000),
			random.IntN(256), random.IntN(256), random.IntN(256), random.Uint64(), random.Uint64())
		made[i] = event{text, crc32.Checksum(text, castagnoli)}
	}
	return made
})

// feed hands one writer its batches.
type feed struct{ at int }

func newFeed(writer int) *feed { return &feed{writer * 4099 % len(events())} }

func (f *feed) next(size int) []event {
	if f.at+size > len(events()) {
		f.at = 0
	}
	f.at += size
	return events()[f.at-size : f.at]
}

// tally sums up records in a way that does not depend on their order.
type tally struct {
	records, bytes int64
	sum            uint64
}

func (t *tally) add(o tally) { *t = tally{t.records + o.records, t.bytes + o.bytes, t.sum + o.sum} }

func (t *tally) wrote(batch []event) {
	for _, e := range batch {
		t.add(tally{1, int64(len(e.json)), uint64(e.sum)})
	}
}

func (t *tally) read(json []byte) {
	t.add(tally{1, int64(len(json)), uint64(crc32.Checksum(json, castagnoli))})
}

func (t *tally) mustBe(want tally) error {
	if *t != want {
		return fmt.Errorf("%+v came back, but %+v were written", *t, want)
	}
	return nil
}
