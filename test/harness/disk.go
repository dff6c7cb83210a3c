package harness

import (
	"bufio"
	"fmt"
	"os/exec"
	"strings"
	"testing"
)

// SmallDisk returns a directory on a file system of its own with this many bytes.
// It is mounted in the namespace of a process that waits for input from this one,
// so it cannot be left behind.
func SmallDisk(t testing.TB, size int) string {
	t.Helper()
	dir := t.TempDir()
	keeper := exec.Command("unshare", "--mount", "--map-root-user",
		"sh", "-c", fmt.Sprintf(`mount -t tmpfs -o size=%d tmpfs "$0" && echo && exec cat`, size), dir)
	var messages strings.Builder
	keeper.Stderr = &messages
	output, err := keeper.StdoutPipe()
	Must(t, err)
	if err = keep(t, keeper); err == nil {
		if _, err = bufio.NewReader(output).ReadByte(); err != nil {
			err = fmt.Errorf("%w: %s", keeper.Wait(), &messages)
		}
	}
	if err != nil {
		Lacking(t, "the right to mount a tmpfs", err)
	}
	return fmt.Sprintf("/proc/%d/root%s", keeper.Process.Pid, dir)
}

// keep starts a command that runs until its input ends, which is when the test does.
func keep(t testing.TB, keeper *exec.Cmd) error {
	input, err := keeper.StdinPipe()
	if err != nil {
		return err
	}
	starting.Lock()
	defer starting.Unlock()
	t.Cleanup(func() {
		_ = input.Close()
		_ = keeper.Wait()
	})
	return keeper.Start()
}
