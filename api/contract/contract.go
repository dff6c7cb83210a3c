// Package contract is a part of the topicmesh server's tests: the HTTP contract
// as a suite that needs only a base URL.
//
// It expects the default limits, and works on any node of a cluster that others
// are using too. Every name that it makes begins with a random prefix.
package contract

import (
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
)

// Run runs the whole suite against one node. Its key must allow everything.
func Run(t *testing.T, target Target) {
	run(t, target, slices.Concat(conventionChecks, topicChecks, appendChecks, readChecks, deleteChecks, routerChecks, statusChecks,
		watchChecks, socketChecks, queueChecks))
}

// RunQueues runs the part of the suite that is about queues.
func RunQueues(t *testing.T, target Target) { run(t, target, queueChecks) }

func run(t *testing.T, target Target, checks []func(*Session)) {
	for _, check := range checks {
		name := runtime.FuncForPC(reflect.ValueOf(check).Pointer()).Name()
		t.Run(name[strings.LastIndex(name, ".")+1:], func(t *testing.T) {
			for try := 1; !finishes(check, NewSession(t, target), try < tries); {
				try++
			}
		})
	}
}

// A busy machine can start an election at any time, and draw it out until a call gets
// no_quorum. Such a call may take effect all the same, so that a repeat would get
// another reply. The whole check starts over instead, under new names.
const tries = 5

type abandoned struct{}

// finishes runs a check, and reports whether it came to its end.
func finishes(check func(*Session), s *Session, mayStartOver bool) (finished bool) {
	defer func() {
		if cause := recover(); cause != nil && cause != (abandoned{}) {
			panic(cause)
		}
	}()
	s.mayStartOver = mayStartOver
	check(s)
	return true
}

// metElection abandons the check, if it may start over.
func (s *Session) metElection(call string) {
	if s.mayStartOver {
		s.Logf("%s got no_quorum, so the check starts over", call)
		panic(abandoned{})
	}
}
