//go:build profile

package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/pprof"
	"syscall"
)

// A binary that is built with the tag "profile" starts a CPU profile on SIGUSR1. On
// SIGUSR2 it ends that and writes a heap profile. Both files begin with $PROFILE_TO.
func init() {
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, syscall.SIGUSR1, syscall.SIGUSR2)
	go func() {
		for s := range signals {
			if s != syscall.SIGUSR1 {
				continue
			}
			err := writeProfile(".cpu", func(w io.Writer) error {
				err := pprof.StartCPUProfile(w)
				<-signals
				pprof.StopCPUProfile()
				return err
			})
			if err = errors.Join(err, writeProfile(".heap", pprof.WriteHeapProfile)); err != nil {
				fmt.Fprintln(os.Stderr, "could not write a profile:", err)
			}
		}
	}()
}

func writeProfile(suffix string, write func(io.Writer) error) error {
	f, err := os.Create(os.Getenv("PROFILE_TO") + suffix)
	if err != nil {
		return err
	}
	return errors.Join(write(f), f.Close())
}
