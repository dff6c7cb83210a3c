package campaign

import (
	"fmt"
	"slices"
	"strings"
)

// finding is a kind of thing that the judge counts.
type finding string

// Broken promises.
const (
	lost        finding = "lost"
	repeated    finding = "repeated"
	reordered   finding = "reordered"
	invented    finding = "invented"
	broughtBack finding = "brought back"
	disputed    finding = "not on every node"
	missed      finding = "missed by a reader"
	renumbered  finding = "renumbered"
	tombstoned  finding = "tombstones without cause"
	leasedTwice finding = "leased twice at once"
)

// What the docs allow.
const (
	diedWithDisk        finding = "unmirrored on a wiped disk"
	deleteDied          finding = "deleted only on a wiped disk"
	twinSeen            finding = "seen as both twins"
	lateUnmirrored      finding = "late from a node that vanished"
	lateWithoutMajority finding = "late for want of a majority"
	deliveredAgain      finding = "delivered again by a new home"
)

var (
	broken  = []finding{lost, repeated, reordered, invented, broughtBack, disputed, missed, renumbered, tombstoned, leasedTwice}
	allowed = []finding{diedWithDisk, deleteDied, twinSeen, lateUnmirrored, lateWithoutMajority, deliveredAgain}
)

// verdict counts each record of a topic once under a finding, however many saw it.
type verdict struct {
	counted  map[instance]bool
	counts   map[finding]int
	examples map[finding][]string
}

type instance struct {
	finding finding
	topic   string
	what    any
}

func newVerdict() *verdict {
	return &verdict{map[instance]bool{}, map[finding]int{}, map[finding][]string{}}
}

func (v *verdict) note(f finding, topic string, what any, format string, args ...any) {
	const maxExamples = 12
	if v.counted[instance{f, topic, what}] {
		return
	}
	v.counted[instance{f, topic, what}] = true
	if v.counts[f]++; v.counts[f] <= maxExamples {
		v.examples[f] = append(v.examples[f], fmt.Sprintf("%s: %v in %s: %s", f, what, topic, fmt.Sprintf(format, args...)))
	}
}

func (v *verdict) clean() bool {
	return !slices.ContainsFunc(broken, func(f finding) bool { return v.counts[f] > 0 })
}

func (v *verdict) tally(findings []finding) string {
	var parts []string
	for _, f := range findings {
		parts = append(parts, fmt.Sprint(v.counts[f], " ", f))
	}
	return strings.Join(parts, ", ")
}

func (v *verdict) evidence() string {
	var lines []string
	for _, f := range broken {
		lines = append(lines, v.examples[f]...)
	}
	return strings.Join(lines, "\n")
}
