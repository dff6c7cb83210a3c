package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/topicmesh/topicmesh/api/client"
	"github.com/topicmesh/topicmesh/cmd/topicmesh/internal/input"
	"github.com/topicmesh/topicmesh/transport/sender"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

const sendTick = 100 * time.Millisecond

var errInterrupted = errors.New("interrupted")

// transfer is the sending of one file.
type transfer struct {
	*sendOptions
	topic, name string
	file        *os.File
	sender      *sender.Sender
	bar         *progressbar.ProgressBar // nil unless there is a terminal to draw on

	handing         sync.Mutex // held from before a Send until it is counted
	bytes           atomic.Int64
	skipped         atomic.Uint64
	taken, rejected atomic.Int64 // by the sender, and by the server

	// These are read once the sender is closed.
	kept    string // the slot that has what is not acknowledged, if there is one
	rejects string // where the rejected records are
}

// Read counts the file's bytes as they are, packed or not.
func (t *transfer) Read(p []byte) (int, error) {
	n, err := t.file.Read(p)
	t.bytes.Add(int64(n))
	return n, err
}

func (t *transfer) onError(err error) {
	if e, ok := errors.AsType[*sender.RejectedError](err); ok {
		t.rejected.Add(int64(len(e.Records)))
		t.keepRejected(e)
	} else if !errors.As(err, new(*sender.AuthError)) { // that ends the run, which tells of it
		fmt.Fprintln(os.Stderr, "topicmesh:", err)
	}
}

// keepRejected saves what a sender with no sf_dir would drop. The input may be a pipe,
// and a node rejects a whole frame for one record's fault.
func (t *transfer) keepRejected(e *sender.RejectedError) {
	if e.Saved != "" {
		t.rejects = filepath.Join(filepath.Dir(e.Saved), "*.jsonl")
		return
	}
	var lines []byte
	for _, r := range e.Records {
		lines = append(client.Record{Data: r.Data, Meta: r.Meta, Tag: r.Tag, Node: r.Node}.AppendJSON(lines), '\n')
	}
	file, err := os.OpenFile(t.rejects, os.O_WRONLY|os.O_APPEND, 0)
	if t.rejects == "" {
		file, err = os.CreateTemp("", "topicmesh-rejected-*.jsonl")
	}
	if err == nil {
		t.rejects = file.Name()
		_, err = file.Write(lines)
		err = errors.Join(err, file.Close())
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "topicmesh: %d rejected records could not be saved: %v\n", len(e.Records), err)
	}
}

// run returns why the file was not read to its end, and why not all that was read is acknowledged.
func (t *transfer) run(interrupt context.Context) (reading, sending error) {
	// An interrupt stops the reading. What has been read is still seen through.
	ctx, giveUp := context.WithCancelCause(context.WithoutCancel(interrupt))
	var supervisor sync.WaitGroup
	supervisor.Go(func() { t.supervise(ctx, giveUp) })
	feeding, stopFeeding := context.WithCancel(ctx)
	fed := make(chan error, 1)
	// A read of a pipe cannot be cancelled, so this goroutine may be left to the exit.
	go func() { fed <- t.feed(feeding) }()
	select {
	case reading = <-fed:
	case <-interrupt.Done():
		reading = errInterrupted
	case <-ctx.Done():
	}
	stopFeeding()
	t.handing.Lock()
	defer t.handing.Unlock()

	sending = t.sender.Drain(ctx)
	if ctx.Err() != nil {
		reading, sending = nil, context.Cause(ctx)
	}
	giveUp(nil)
	supervisor.Wait()
	closed := t.sender.Close(ctx)
	if left, ok := errors.AsType[*sender.UnackedError](closed); ok {
		if t.kept = left.Slot; !errors.Is(sending, left.Err) && !errors.Is(left.Err, context.Canceled) {
			sending = errors.Join(sending, left.Err)
		}
	}
	return reading, cmp.Or(sending, closed)
}

func (t *transfer) feed(ctx context.Context) error {
	for reader := input.NewReader(t, t.input); t.rejected.Load() == 0; {
		r, err := reader.Next()
		switch skipped := t.skipped.Load(); {
		case errors.Is(err, io.EOF) && skipped < t.skip:
			return fmt.Errorf("%s has only %s, which is fewer than --skip", t.name, plural(skipped, "record"))
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return fmt.Errorf("%s: %w", t.name, err)
		case skipped < t.skip:
			t.skipped.Add(1)
			continue
		}
		err = t.hand(ctx, sender.Record{Data: r.Data, Meta: r.Meta, Tag: cmp.Or(r.Tag, t.tag), Node: cmp.Or(r.Node, t.node)})
		if e, ok := errors.AsType[*sender.RecordError](err); ok {
			return fmt.Errorf("%s: %w", t.name, &input.Error{Line: r.Line, Problem: explainRecord(e)})
		} else if err != nil {
			return err
		}
	}
	return nil // the rejection is the error
}

func explainRecord(e *sender.RecordError) string {
	problem := e.Err.Error()
	if strings.HasPrefix(problem, "data and meta hold more") {
		problem += "; to send more, raise the nodes' --max-record-bytes, and max_record_bytes in --conf"
	}
	return problem
}

func (t *transfer) hand(ctx context.Context, r sender.Record) error {
	t.handing.Lock()
	defer t.handing.Unlock()
	for {
		err := t.sender.Send(ctx, t.topic, r)
		if err == nil {
			t.taken.Add(1)
		}
		if _, full := errors.AsType[*sender.SpoolFullError](err); !full || !sleep.For(ctx, sendTick) { // --ack-timeout says how long to wait
			return err
		}
	}
}

// supervise draws the progress, and gives up when there is none. A sender by itself
// would try for ever.
func (t *transfer) supervise(ctx context.Context, giveUp context.CancelCauseFunc) {
	var last sender.Stats
	for moved := time.Now(); sleep.For(ctx, sendTick); {
		now := t.sender.Stats()
		if now.SpooledFrames == 0 || now.AckedFSN != last.AckedFSN {
			last, moved = now, time.Now()
		}
		stalled := time.Since(moved)
		if t.ackTimeout > 0 && stalled > t.ackTimeout {
			giveUp(fmt.Errorf("nothing was acknowledged for %v (--ack-timeout)", t.ackTimeout))
		}
		if t.bar != nil {
			t.draw(now, stalled)
		}
	}
	if t.bar != nil {
		_ = t.bar.Clear() // only the picture can fail
	}
}

// newProgressBar spins where the input's size is not known.
func newProgressBar(file *os.File) *progressbar.ProgressBar {
	size := int64(-1)
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() && info.Size() > 0 {
		size = info.Size() + 1 // so that it is never full, which would end it, before all is acknowledged
	}
	return progressbar.NewOptions64(size, progressbar.OptionSetWriter(os.Stderr), progressbar.OptionShowBytes(true),
		progressbar.OptionUseIECUnits(true), progressbar.OptionSetWidth(20), progressbar.OptionSetSpinnerChangeInterval(0),
		progressbar.OptionSetDescription("sending"), progressbar.OptionSetRenderBlankState(true))
}

func (t *transfer) draw(now sender.Stats, stalled time.Duration) {
	taken := t.taken.Load()
	acked := min(now.AckedRecords, taken)
	text := plural(acked, "record")
	if stalled > 2*time.Second {
		text += ", waiting for a node"
	}
	t.bar.Describe(text)
	_ = t.bar.Set64(int64(float64(t.bytes.Load()) * float64(acked) / float64(max(taken, 1)))) // only the picture can fail
}

// report prints the outcome and, after a failure, how to go on without a loss or a repeat.
func (t *transfer) report(reading, sending error) error {
	stats, taken, rejected := t.sender.Stats(), t.taken.Load(), t.rejected.Load()
	unacked := min(stats.BufferedRecords+stats.SpooledRecords, taken)
	acked := max(taken-unacked-rejected, 0) // a slot's earlier records are not this file's
	result := map[string]any{"topic": t.topic, "skipped": t.skipped.Load(), "acked": acked, "unacked": unacked, "rejected": rejected}
	if reading == nil && sending == nil {
		return failed(t.tell(result, "Sent %s to %s.", plural(acked, "record"), t.topic))
	}
	if t.json {
		_ = t.show(result, nil) // the failure below matters more
	}

	var lines []string
	if reading != nil && (sending == nil || reading.Error() != sending.Error()) {
		lines = append(lines, reading.Error())
	}
	if sending != nil {
		lines = append(lines, t.explainSending(sending))
	}
	sent := fmt.Sprintf("Sent %s to %s.", plural(acked, "record"), t.topic)
	resume := func(done int64) string {
		return fmt.Sprintf("To go on after them, run it again with --skip %d.", t.skipped.Load()+uint64(done))
	}
	if rejected > 0 {
		sent += fmt.Sprintf(" The node rejected %d; once the cause is mended, send %s with --records.", rejected, cmp.Or(t.rejects, "them"))
	}
	switch {
	case unacked > 0 && t.kept != "":
		lines = append(lines, fmt.Sprintf("%s %d more wait in %s for `topicmesh spool drain` or the next send.", sent, unacked, t.kept), resume(taken))
	case unacked > 0 && unacked < taken:
		lines = append(lines, sent+" "+resume(taken-unacked), fmt.Sprintf("That repeats any of the next %d that arrived without being acknowledged.", unacked))
	case unacked > 0:
		lines = append(lines, fmt.Sprintf("No record was acknowledged, though some of the first %d may have arrived.", unacked))
	case taken > 0:
		lines = append(lines, sent+" "+resume(taken))
	default:
		lines = append(lines, "Nothing was sent.")
	}
	return failed(errors.New(strings.Join(lines, "\n")))
}
