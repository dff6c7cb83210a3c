package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// process is a server, which can be killed and started again.
type process struct {
	argv, env []string
	log       string
	command   *exec.Cmd
}

func (s *session) launch(env []string, argv ...string) error {
	p := &process{argv: argv, env: env, log: filepath.Join(s.dir, fmt.Sprint("log-", len(s.processes)))}
	s.processes = append(s.processes, p)
	return p.start()
}

func (p *process) start() error {
	log, err := os.OpenFile(p.log, os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	command := exec.Command(p.argv[0], p.argv[1:]...)
	// In a group of its own, so that a child that it forks is killed with it.
	command.Env, command.Stdout, command.Stderr, command.SysProcAttr = p.env, log, log, &syscall.SysProcAttr{Setpgid: true}
	if err = command.Start(); err == nil {
		p.command = command
	}
	return errors.Join(err, log.Close())
}

func (p *process) kill() {
	if p.command != nil {
		_ = syscall.Kill(-p.command.Process.Pid, syscall.SIGKILL)
		_ = p.command.Wait()
		p.command = nil
	}
}

// stopAll kills the servers. After a failure it returns the ends of their logs.
func (s *session) stopAll(failed bool) (err error) {
	for _, p := range s.processes {
		p.kill()
		if log, _ := os.ReadFile(p.log); failed {
			err = errors.Join(err, fmt.Errorf("%s said:\n%s", filepath.Base(p.argv[0]), log[max(len(log)-1500, 0):]))
		}
	}
	return err
}

// usage is what processes have used, their children that have ended included.
type usage struct {
	cpu     time.Duration
	written int64 // bytes that were bound for the disk
	peak    int64 // the largest resident size of any one
}

const clockTick = 10 * time.Millisecond

func (s *session) usage() (total usage) {
	for _, p := range s.processes {
		dir := fmt.Sprint("/proc/", p.command.Process.Pid)
		stat, _ := os.ReadFile(dir + "/stat")
		if fields := strings.Fields(string(stat[strings.LastIndex(string(stat), ")")+1:])); len(fields) > 14 {
			for _, field := range fields[11:15] {
				ticks, _ := strconv.Atoi(field)
				total.cpu += time.Duration(ticks) * clockTick
			}
		}
		total.written += numberAfter(dir+"/io", "\nwrite_bytes:")
		total.peak = max(total.peak, numberAfter(dir+"/status", "VmHWM:")<<10)
	}
	return total
}

func textAfter(path, label string) string {
	text, _ := os.ReadFile(path)
	_, rest, _ := strings.Cut(string(text), label)
	line, _, _ := strings.Cut(rest, "\n")
	return strings.Trim(line, ": \t")
}

func numberAfter(path, label string) int64 {
	n, _ := strconv.ParseInt(strings.TrimSuffix(textAfter(path, label), " kB"), 10, 64)
	return n
}

// nextPort is below the range from which the kernel gives clients theirs.
var nextPort = 21000

func freePort() string {
	for {
		nextPort++
		if l, err := net.Listen("tcp", loopback(strconv.Itoa(nextPort))); err == nil && l.Close() == nil {
			return strconv.Itoa(nextPort)
		}
	}
}

func loopback(port string) string { return "127.0.0.1:" + port }
