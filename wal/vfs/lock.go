package vfs

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/gofrs/flock"
)

const lockMagic = "TMESHLCK 1"

// Lock creates dir if need be and claims it for this process, until unlock is
// called or the process ends. If another holds it, the error names that one.
func Lock(dir string) (unlock func() error, err error) {
	if err := OS.MakeDir(dir); err != nil {
		return nil, fmt.Errorf("create the data directory: %w", err)
	}
	path := filepath.Join(dir, "LOCK")
	lock := flock.New(path)
	locked, err := lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("lock the data directory: %w", err)
	}
	if !locked {
		return nil, fmt.Errorf("the data directory %s is in use by %s: stop it, or choose another directory", dir, holder(path))
	}
	host, _ := os.Hostname()
	// The note is only for the error above, so a full disk must not stop the start.
	_ = os.WriteFile(path, fmt.Appendf(nil, "%s\nprocess %d on %s\n", lockMagic, os.Getpid(), host), 0o600)
	return lock.Unlock, nil
}

func holder(path string) string {
	text, _ := os.ReadFile(path)
	if who, ok := strings.CutPrefix(string(text), lockMagic+"\n"); ok {
		return strings.TrimSpace(who)
	}
	return "another process"
}
