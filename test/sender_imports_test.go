package test

import (
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

func TestTheSenderPullsInNothingOfTheServer(t *testing.T) {
	t.Parallel()
	const module = "github.com/topicmesh/topicmesh/"
	for path := range strings.Lines(harness.Go(t, "list", "-deps", module+"transport/sender")) {
		ours := strings.HasPrefix(path, module) && !strings.HasPrefix(path, module+"transport/sender") && !strings.HasPrefix(path, module+"transport/qwp")
		if ours || strings.Contains(path, "hashicorp") || strings.Contains(path, "labstack") {
			t.Errorf("the sender imports %s", path)
		}
	}
}
