package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// programs are the paths of the servers.
type programs struct{ topicmesh, redis, nats string }

func (b *bench) findPrograms() (err error) {
	if !b.alone {
		if b.redis, err = exec.LookPath("redis-server"); err != nil {
			return errors.New("redis-server is missing: run `apt-get install redis-server`, or pass -alone")
		}
		if b.nats, err = b.output("", "go", "tool", "-n", "nats-server"); err != nil {
			return fmt.Errorf("build nats-server, which go.mod names as a tool, or pass -alone: %w", err)
		}
	}
	root, err := b.output("", "go", "list", "-m", "-f", "{{.Dir}}", "github.com/topicmesh/topicmesh")
	if err != nil {
		return fmt.Errorf("run this in test/bench: %w", err)
	}
	tags := ""
	if b.topicmesh = filepath.Join(b.dir, "topicmesh"); b.profile != "" {
		if err := os.MkdirAll(b.profile, 0o755); err != nil {
			return err
		}
		tags = "profile"
	}
	_, err = b.output(root, "go", "build", "-tags="+tags, "-o", b.topicmesh, "./cmd/topicmesh")
	return err
}

func (b *bench) output(dir string, argv ...string) (string, error) {
	command := exec.CommandContext(b.ctx, argv[0], argv[1:]...)
	command.Dir, command.Stderr = dir, os.Stderr
	out, err := command.Output()
	return strings.TrimSpace(string(out)), err
}
