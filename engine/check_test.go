package engine

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/topicmesh/topicmesh/engine/record"
)

// The disk is real, because every folder exists on the one in memory.
func TestACheckMakesNoFolderThatIsMissing(t *testing.T) {
	for name, used := range map[string]bool{"never used": false, "used": true} {
		t.Run(name, func(t *testing.T) {
			options := Options{Dir: t.TempDir(), Member: self, Shards: 1, sizes: tiny}
			if used {
				e, err := Open(options)
				must(t, err)
				must(t, e.Define(Spec{ID: 1, Class: record.Disk}))
				_, err = e.Topic(1).Append(t.Context(), Write{Records: recordsOf("a")})
				must(t, err)
				must(t, e.Close())
			}
			folders := []string{filepath.Join(options.Dir, walDir), filepath.Join(options.Dir, segmentsDir)}
			for _, folder := range folders {
				must(t, os.RemoveAll(folder))
			}
			if report, err := Check(options); err != nil || (len(report.Findings) > 0) != used {
				t.Errorf("the check gave %+v, %v", report, err)
			}
			for _, folder := range folders {
				if _, err := os.Stat(folder); err == nil {
					t.Errorf("the check made %s", folder)
				}
			}
		})
	}
}
