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
			s := NewSession(t, target)
			s.insists = true
			check(s)
		})
	}
}
