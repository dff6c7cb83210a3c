package node

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/topicmesh/topicmesh/cluster"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/wal/frame"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// Report is what Check or Repair found.
type Report struct {
	Files    int       `json:"files"`   // of records, examined
	Records  int64     `json:"records"` // live
	Findings []Finding `json:"findings"`
}

// Finding is one damaged place. Only Repair gives a Remedy.
type Finding struct {
	Path    string `json:"path"`
	Offset  int64  `json:"offset"`
	Problem string `json:"problem"`
	Remedy  string `json:"remedy,omitempty"`
}

const (
	catalogRemedy = "the catalog was set aside in a new folder of the data directory. At its next start a member of a cluster " +
		"gets it from its peers; a lone node makes its topics again from their records, and needs their configs and its routers set again"
	recordsRemedy = "an empty one was made; this node's seqs start over, and only peers can give its records back"
)

// Check verifies every checksum in a stopped node's directory and changes no data.
// An error means that it could not tell, and never that there is damage.
func Check(dataDir string) (report Report, err error) {
	err = whileLocked(dataDir, func() error {
		catalog, err := checkCatalog(dataDir)
		if err != nil {
			return err
		}
		leases, err := checkLeases(dataDir)
		if err != nil {
			return err
		}
		findings := append(catalog, leases...)
		if damage := missingRecords(dataDir); damage != nil {
			report.Findings = append(findings, Finding{Path: damage.Path, Problem: damage.Problem})
			return nil
		}
		records, err := engine.Check(engine.Options{Dir: recordsDir(dataDir)})
		report = combine(findings, records)
		return err
	})
	return report, err
}

// Repair sets damage aside so that the node can start. It may be run again after
// it was interrupted.
func Repair(dataDir string) (report Report, err error) {
	err = whileLocked(dataDir, func() error {
		findings, err := checkCatalog(dataDir)
		if err != nil {
			return err
		}
		leases, err := checkLeases(dataDir)
		if err != nil {
			return err
		}
		resetCatalog := len(findings) > 0
		for i := range findings {
			findings[i].Remedy = catalogRemedy
		}
		if damage := missingRecords(dataDir); damage != nil {
			findings = append(findings, Finding{Path: damage.Path, Problem: damage.Problem, Remedy: recordsRemedy})
			if err := vfs.OS.MakeDir(damage.Path); err != nil {
				return err
			}
		}
		// The records go first: if they are of a newer format, nothing is touched.
		records, err := engine.Repair(engine.Options{Dir: recordsDir(dataDir)})
		if err == nil && resetCatalog {
			err = cluster.ResetCatalog(dataDir)
		}
		if err == nil {
			err = dropLeases(leases)
		}
		report = combine(append(findings, leases...), records)
		return err
	})
	return report, err
}

// Recover makes a stopped node the only member of its cluster.
func Recover(dataDir string) error {
	return whileLocked(dataDir, func() error { return cluster.Recover(dataDir) })
}

func whileLocked(dataDir string, work func() error) error {
	if err := checkNotRestoring(dataDir); err != nil {
		return err
	}
	// Taking the lock would create a mistyped directory, which would then pass for sound.
	if absent(filepath.Join(dataDir, identityName)) && absent(filepath.Join(dataDir, catalogName)) && absent(recordsDir(dataDir)) {
		return fmt.Errorf("%s is not a node's data directory; name one with --data-dir", dataDir)
	}
	unlock, err := vfs.Lock(dataDir)
	if err != nil {
		return err
	}
	return errors.Join(work(), unlock())
}

func absent(path string) bool {
	_, err := os.Stat(path)
	return errors.Is(err, fs.ErrNotExist)
}

func missingRecords(dataDir string) *frame.DamageError {
	if dir := recordsDir(dataDir); absent(dir) {
		return &frame.DamageError{Path: dir, Problem: "the directory is missing"}
	}
	return nil
}

// missingIdentity finds what the cluster cannot: with both its files gone, only
// the records show that the node is not new.
func missingIdentity(dataDir string) *frame.DamageError {
	identity := filepath.Join(dataDir, identityName)
	if absent(identity) && absent(filepath.Join(dataDir, catalogName)) && !absent(recordsDir(dataDir)) {
		return &frame.DamageError{Path: identity, Problem: "it is missing, and so is the catalog"}
	}
	return nil
}

func checkCatalog(dataDir string) ([]Finding, error) {
	if damage := missingIdentity(dataDir); damage != nil {
		return []Finding{{Path: damage.Path, Problem: damage.Problem}}, nil
	}
	var findings []Finding
	for _, problem := range cluster.Check(dataDir) {
		if !problem.Damage {
			return nil, fmt.Errorf("read the catalog: %s", problem.Problem)
		}
		findings = append(findings, Finding{Path: problem.Path, Offset: problem.Offset, Problem: problem.Problem})
	}
	return findings, nil
}

func combine(findings []Finding, records engine.Report) Report {
	report := Report{Files: records.Files, Records: records.Records, Findings: append([]Finding{}, findings...)}
	for _, f := range records.Findings {
		report.Findings = append(report.Findings, Finding(f))
	}
	return report
}
