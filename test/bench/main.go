// Bench runs the same workloads against topicmesh, Redis Streams and NATS JetStream,
// each as processes of its own on loopback, and prints a table. A round counts only
// if every record is read back. It needs Linux, whose /proc it reads.
//
//	go run .                                       everything
//	go run . -only disk -alone -profile /tmp/p     one workload, with profiles
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
)

// bench is one run's settings and programs.
type bench struct {
	ctx     context.Context
	dir     string // scratch
	rounds  int
	scale   float64
	alone   bool
	profile string
	programs
}

// count and span scale the size and the length of a workload.
func (b *bench) count(n int) int                    { return max(int(float64(n)*b.scale), 1) }
func (b *bench) span(d time.Duration) time.Duration { return time.Duration(float64(d) * b.scale) }

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run() (err error) {
	var b bench
	var names []string
	for _, w := range workloads {
		names = append(names, w.name)
	}
	only := flag.String("only", strings.Join(names, ","), "the workloads to run")
	parent := flag.String("dir", "", "where the servers keep their data (default: the temporary directory)")
	discard := flag.String("discard", "", "serve the handler that discards its input, on this address")
	flag.IntVar(&b.rounds, "rounds", 3, "how often each is measured")
	flag.Float64Var(&b.scale, "scale", 1, "a factor for every duration and count")
	flag.BoolVar(&b.alone, "alone", false, "leave out Redis and NATS")
	flag.StringVar(&b.profile, "profile", "", "write CPU and heap profiles of topicmesh to this directory")
	if flag.Parse(); *discard != "" {
		return serveDiscard(*discard)
	}
	chosen := strings.Split(*only, ",")
	for _, name := range chosen {
		if !slices.Contains(names, name) {
			return fmt.Errorf("there is no workload %q; choose from %s", name, strings.Join(names, ", "))
		}
	}
	if b.rounds < 1 || b.scale <= 0 {
		return errors.New("-rounds and -scale must be above 0")
	}

	var stop context.CancelFunc
	b.ctx, stop = signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if b.dir, err = os.MkdirTemp(*parent, "topicmesh-bench-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(b.dir)) }()
	if err := b.findPrograms(); err != nil {
		return err
	}
	b.printHeading()
	for _, w := range workloads {
		if slices.Contains(chosen, w.name) {
			err = errors.Join(err, b.compare(w))
		}
	}
	return err
}

// compare takes turns between a workload's contenders, so that a slow spell of the
// machine does not fall on one alone.
func (b *bench) compare(w workload) error {
	contenders := slices.DeleteFunc(slices.Clone(w.contenders), func(c contender) bool { return b.alone && c.isPeer() })
	samples, rounds := make([][]sample, len(contenders)), b.rounds
	if w.once {
		rounds = 1
	}
	for range rounds {
		for i, c := range contenders {
			got, err := b.measure(w, c)
			if err != nil {
				return fmt.Errorf("%s on %s: %w", w.name, c.label, err)
			}
			samples[i] = append(samples[i], got...)
		}
	}
	printRows(w, contenders, samples)
	return nil
}

func (b *bench) measure(w workload, c contender) (_ []sample, err error) {
	s := &session{bench: b, contender: c, workload: w.name}
	if s.dir, err = os.MkdirTemp(b.dir, "round-"); err != nil {
		return nil, err
	}
	defer func() {
		err = errors.Join(err, s.stopAll(err != nil), os.RemoveAll(s.dir))
		syscall.Sync() // so that the next round does not pay for this one's writes
	}()
	if s.system, err = c.start(s); err != nil {
		return nil, err
	}
	defer s.system.close()
	err = w.run(s)
	return s.samples, err
}
