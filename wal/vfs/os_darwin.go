package vfs

import "golang.org/x/sys/unix"

// BootID names this boot of the kernel, or is empty if that is unknown. While
// it stays the same, whatever was written is still there, synced or not.
func BootID() string {
	id, _ := unix.Sysctl("kern.bootsessionuuid")
	return id
}

func (f osFile) Allocate(size int64) error { return f.writeZeros(size) }
