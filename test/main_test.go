// Package test runs the real binary, through the harness, as its users would.
package test

import (
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

const module = "github.com/topicmesh/topicmesh"

func TestMain(m *testing.M) { harness.Main(m) }
