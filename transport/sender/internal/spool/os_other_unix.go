//go:build unix && !linux

package spool

import (
	"os"

	"golang.org/x/sys/unix"
)

func allocate(f *os.File, size int64) error { return writeZeros(f, size) }

// flushMapping hands what was written through a mapping to its file.
func flushMapping(space []byte) error {
	return os.NewSyscallError("msync", unix.Msync(space, unix.MS_SYNC))
}
