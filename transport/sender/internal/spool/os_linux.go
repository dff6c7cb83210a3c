package spool

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

func allocate(f *os.File, size int64) error {
	err := unix.Fallocate(int(f.Fd()), 0, 0, size)
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, unix.EINTR) {
		return writeZeros(f, size)
	}
	return os.NewSyscallError("fallocate", err)
}

// flushMapping has nothing to do: here a file's sync covers its mappings.
func flushMapping([]byte) error { return nil }
