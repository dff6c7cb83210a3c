package main

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime/pprof"
	"syscall"
	"time"
)

// startProfiles starts those of the nodes and of this client, if they are wanted.
// Each measurement overwrites those of the one before.
func (s *session) startProfiles() (stop func()) {
	if s.profile == "" || s.processes[0].argv[0] != s.topicmesh {
		return func() {}
	}
	signal := func(signal syscall.Signal) {
		for _, p := range s.processes {
			_ = p.command.Process.Signal(signal)
		}
	}
	signal(syscall.SIGUSR1)
	f, err := os.Create(filepath.Join(s.profile, s.workload+"-client.cpu"))
	if err == nil {
		err = pprof.StartCPUProfile(f)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench: no profile of the client:", err)
	}
	return func() {
		signal(syscall.SIGUSR2)
		pprof.StopCPUProfile()
		_ = f.Close()
		time.Sleep(time.Second) // for the nodes to write theirs
	}
}
