package test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
	"github.com/topicmesh/topicmesh/transport/sender"
)

// producerVariable turns the test binary into a producer, which then has the race
// detector if the tests do.
const producerVariable = "TOPICMESH_TEST_PRODUCER"

func init() {
	if os.Getenv(producerVariable) == "" {
		return
	}
	if err := produce(os.Args[1], os.Args[2], os.Args[3], os.Args[4]); err != nil {
		fmt.Fprintf(os.Stderr, "%T: %v\n", err, err)
		os.Exit(1)
	}
	os.Exit(0)
}

// produce sends the records "<number>/<life>" from first on. Each line of input has
// the number to go up to, and how many to flush at a time; at its end the producer
// drains and closes. It prints the last number that each Flush has accepted, and
// outlasts a full spool and a failing disk.
func produce(conf, topic, life, first string) error {
	ctx := context.Background()
	tell := func(err error) { fmt.Fprintf(os.Stderr, "%T: %v\n", err, err) }
	insist := func(call func() error) error {
		for told := ""; ; {
			err := call()
			if !errors.As(err, new(*sender.SpoolFullError)) && !errors.As(err, new(*sender.DiskError)) {
				return err
			}
			if told != err.Error() {
				told = err.Error()
				tell(err)
			}
		}
	}
	s, err := sender.FromConfig(ctx, conf, sender.WithErrorHandler(tell))
	if err != nil {
		return err
	}
	next, _ := strconv.Atoi(first)
	fmt.Println(next - 1)
	for input := bufio.NewReader(os.Stdin); ; {
		var last, step int
		if _, err := fmt.Fscanln(input, &last, &step); err != nil {
			break
		}
		for ; next <= last; next++ {
			record := sender.Record{Data: fmt.Appendf(nil, `"%d/%s"`, next, life)}
			if err := insist(func() error { return s.Send(ctx, topic, record) }); err != nil {
				return err
			}
			if next%step == 0 || next == last {
				if err := insist(func() error { return s.Flush(ctx) }); err != nil {
					return err
				}
				fmt.Println(next)
			}
		}
	}
	return errors.Join(s.Drain(ctx), s.Close(ctx))
}

// producer is one slot's processes, one after another, and what they were promised.
type producer struct {
	*harness.Process // the latest
	launcher         []string

	t        *testing.T
	topic    string
	input    *os.File
	accepted []int // the last number of each life that has ended
}

func newProducer(t *testing.T, topic string) *producer { return &producer{t: t, topic: topic} }

func senderConf(more string, nodes ...*harness.Node) string {
	conf := "ws::"
	for _, n := range nodes {
		conf += fmt.Sprintf("addr=%s:%d;", n.Host, n.Port)
	}
	return conf + "reconnect_max_backoff_millis=200;" + more
}

// launch starts a life, which goes on from the last record that was accepted.
func (p *producer) launch(conf string) *producer {
	p.t.Helper()
	binary, err := os.Executable()
	harness.Must(p.t, err)
	output, input, err := os.Pipe()
	harness.Must(p.t, err)
	defer output.Close()
	p.t.Cleanup(func() { _ = input.Close() })
	p.input, p.Process = input, harness.Command{
		Binary: binary, Env: []string{producerVariable + "=1"}, Stdin: output, Launcher: p.launcher,
		Args: []string{conf, p.topic, strconv.Itoa(len(p.accepted)), strconv.Itoa(p.resumesAt(len(p.accepted)))},
	}.Start(p.t)
	return p
}

// start is launch, and waits until the slot is open.
func (p *producer) start(conf string) *producer {
	p.t.Helper()
	return p.launch(conf).awaitFlushed(0)
}

func (p *producer) resumesAt(life int) int {
	if life == 0 {
		return 1
	}
	return p.accepted[life-1] + 1
}

const endlessly = math.MaxInt32

func (p *producer) sendUpTo(last, step int) *producer {
	p.t.Helper()
	_, err := fmt.Fprintln(p.input, last, step)
	harness.Must(p.t, err)
	return p
}

// flushed is -1 until the slot is open.
func (p *producer) flushed() int {
	lines := strings.Split(p.Stdout(), "\n")
	if len(lines) < 2 {
		return -1
	}
	last, _ := strconv.Atoi(lines[len(lines)-2])
	return last
}

func (p *producer) awaitFlushed(number int) *producer {
	p.t.Helper()
	p.Await(func() error {
		if got := p.flushed(); got < number {
			return fmt.Errorf("the producer has flushed up to %d, want %d", got, number)
		}
		return nil
	})
	return p
}

func (p *producer) awaitTold(words string) *producer {
	p.t.Helper()
	p.Await(func() error {
		if !strings.Contains(p.Stderr(), words) {
			return fmt.Errorf("the producer has not been told %q", words)
		}
		return nil
	})
	return p
}

func (p *producer) endLife() {
	p.accepted = append(p.accepted, max(p.flushed(), p.resumesAt(len(p.accepted))-1))
}

func (p *producer) kill() *producer {
	p.t.Helper()
	if !p.Running() {
		p.t.Fatalf("the producer has exited: %s", p.Stderr())
	}
	p.Kill()
	if strings.Contains(p.Stderr(), "DamageError") {
		p.t.Fatal(p.Stderr())
	}
	p.endLife()
	return p
}

// finish has the producer drain and close.
func (p *producer) finish() *producer {
	p.t.Helper()
	harness.Must(p.t, p.input.Close())
	p.Exits(0)
	p.endLife()
	return p
}

// check waits for a node to hold every accepted record once, and in order. A life
// that was killed may have gone beyond what it printed, but with no gap. It returns
// how far each life got.
func (p *producer) check(n *harness.Node) []int {
	p.t.Helper()
	reached := make([]int, len(p.accepted))
	for life := range reached {
		reached[life] = p.resumesAt(life) - 1
	}
	query, latest := harness.Query{Limit: 1000}, 0
	harness.Eventually(p.t, func() error {
		for caughtUp := false; !caughtUp; {
			page, err := n.Read(p.topic, query)
			if err != nil {
				return err
			}
			for _, r := range page.Records {
				digits, lifeDigits, _ := strings.Cut(r.Data, "/")
				number, _ := strconv.Atoi(digits)
				life, _ := strconv.Atoi(lifeDigits)
				if life < latest || number != reached[life]+1 || page.Tombstone != nil {
					p.t.Fatalf("%s has %s at seq %d, after %d/%d; tombstone %v", n.Name, r.Data, r.Seq, reached[latest], latest, page.Tombstone)
				}
				reached[life], latest = number, life
			}
			query.From, caughtUp = page.Next, page.CaughtUp
		}
		for life, want := range p.accepted {
			if reached[life] < want {
				return fmt.Errorf("%s has life %d up to %d, and Flush accepted %d", n.Name, life, reached[life], want)
			}
		}
		return nil
	})
	return reached
}

// spoolFiles returns the number and the size of the segments in an sf_dir.
func spoolFiles(t *testing.T, dir string) (count int, size int64) {
	paths, err := filepath.Glob(filepath.Join(dir, "*", "*.seg"))
	harness.Must(t, err)
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil { // or else it has just been trimmed
			count, size = count+1, size+info.Size()
		}
	}
	return count, size
}
