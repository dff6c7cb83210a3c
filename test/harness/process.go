package harness

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Command is one call of the binary.
type Command struct {
	Args []string
	Env  []string // NAME=value; the tests' own TOPICS_ variables are not passed on
	Dir  string   // to run in; "" is a new one
	// Launcher is a command that ends by executing its last arguments, the binary's,
	// in its own place: to set a limit, or to enter a network namespace.
	Launcher []string
	Binary   string    // another program to run in place of topicmesh
	Stdin    io.Reader // nil: none
}

// Process is a run of the binary.
type Process struct {
	t       testing.TB
	command *exec.Cmd
	outputs string // the directory with the files stdout and stderr
	exited  chan struct{}
}

var starting sync.Mutex

// Run runs the binary to its end.
func Run(t testing.TB, args ...string) *Process {
	t.Helper()
	p := Command{Args: args}.Start(t)
	p.Wait()
	return p
}

// Start starts the command and does not wait.
func (c Command) Start(t testing.TB) *Process {
	t.Helper()
	if c.Binary == "" {
		c.Binary = Binary(t)
	}
	argv := slices.Concat(c.Launcher, []string{c.Binary}, c.Args)
	p := &Process{t: t, command: exec.Command(argv[0], argv[1:]...), outputs: t.TempDir(), exited: make(chan struct{})}
	if p.command.Dir = c.Dir; c.Dir == "" {
		p.command.Dir = p.outputs
	}
	p.command.Env = slices.Concat(Environment(), []string{"GORACE=atexit_sleep_ms=0"}, c.Env)
	p.command.SysProcAttr = dieWithParent()

	stdout, err := os.Create(filepath.Join(p.outputs, "stdout"))
	Must(t, err)
	defer stdout.Close()
	stderr, err := os.Create(filepath.Join(p.outputs, "stderr"))
	Must(t, err)
	defer stderr.Close()
	p.command.Stdin, p.command.Stdout, p.command.Stderr = c.Stdin, stdout, stderr
	p.command.WaitDelay = time.Second // for a Stdin that is still open at the exit

	starting.Lock()
	err = p.command.Start()
	starting.Unlock()
	Must(t, err)
	go func() {
		_ = p.command.Wait() // ProcessState says how it went
		close(p.exited)
	}()
	t.Cleanup(p.finish)
	return p
}

// Environment returns this process's environment without any setting of a node.
func Environment() []string {
	return slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "TOPICS_") })
}

var crash = regexp.MustCompile(`(?m)^(panic: |fatal error: |WARNING: DATA RACE)|panic serving`)

func (p *Process) finish() {
	p.Kill()
	output := p.Stdout() + p.Stderr()
	if at := crash.FindStringIndex(output); at != nil {
		p.t.Errorf("%s crashed:\n%.10000s", p, output[at[0]:])
	} else if p.t.Failed() {
		p.t.Logf("%s ended with %v:\n%s", p, p.command.ProcessState, output[max(0, len(output)-6000):])
	}
}

func (p *Process) String() string {
	return fmt.Sprintf("process %d (%s)", p.PID(), strings.Join(p.command.Args[1:min(4, len(p.command.Args))], " "))
}

// PID returns the process's id.
func (p *Process) PID() int { return p.command.Process.Pid }

// Stdout returns what has been printed so far.
func (p *Process) Stdout() string { return p.output("stdout") }

// Stderr returns the messages and log lines so far.
func (p *Process) Stderr() string { return p.output("stderr") }

func (p *Process) output(name string) string {
	text, err := os.ReadFile(filepath.Join(p.outputs, name))
	Must(p.t, err)
	return string(text)
}

// Running reports whether the process has yet to exit.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// Signal sends a signal, unless the process has exited.
func (p *Process) Signal(signal syscall.Signal) { _ = p.command.Process.Signal(signal) }

// Freeze sends SIGSTOP, and waits until it has taken effect. SIGCONT undoes it.
func (p *Process) Freeze() {
	p.t.Helper()
	p.Signal(syscall.SIGSTOP)
	Eventually(p.t, func() error {
		pid, err := syscall.Wait4(p.PID(), new(syscall.WaitStatus), syscall.WUNTRACED|syscall.WNOHANG, nil)
		if err == nil && pid == 0 {
			return fmt.Errorf("%s still runs", p)
		}
		return err
	})
}

// Wait returns the exit code, which is -1 after death by a signal.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(patience):
		p.Signal(syscall.SIGQUIT) // so that its output shows where it is stuck
		<-p.exited
		p.t.Fatalf("%s did not exit within %v:\n%.20000s", p, patience, p.Stderr())
	}
	return p.command.ProcessState.ExitCode()
}

// Exits waits for the process, and checks its exit code and that its messages
// hold the words.
func (p *Process) Exits(code int, words ...string) *Process {
	p.t.Helper()
	if got := p.Wait(); got != code {
		p.t.Fatalf("%s exited with %d, want %d", p, got, code)
	}
	for _, word := range words {
		if !strings.Contains(p.Stderr(), word) {
			p.t.Fatalf("the messages of %s lack %q", p, word)
		}
	}
	return p
}

// Kill sends SIGKILL and waits.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.exited
}

// Stop sends SIGTERM and expects a clean exit.
func (p *Process) Stop() {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	p.Exits(0)
}

// Await is Eventually for something that the process is to bring about, and so
// gives up at once if it exits.
func (p *Process) Await(check func() error) {
	p.t.Helper()
	Eventually(p.t, func() error {
		p.t.Helper()
		running, err := p.Running(), check()
		if err != nil && !running {
			p.t.Fatalf("%s has exited, and %v", p, err)
		}
		return err
	})
}

// PeakMemory returns the most resident memory, in bytes, that a process which has
// exited ever had.
func (p *Process) PeakMemory() int64 {
	<-p.exited
	return p.command.ProcessState.SysUsage().(*syscall.Rusage).Maxrss * maxrssUnit
}
