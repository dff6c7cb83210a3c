package vfs

import "golang.org/x/sys/unix"

// BootID names this boot of the kernel, or is empty if that is unknown. While
// it stays the same, whatever was written is still there, synced or not.
func BootID() string {
	id, _ := unix.Sysctl("kern.bootsessionuuid")
	return id
}

func (f osFile) Allocate(size int64) error { return f.writeZeros(size) }

func (osFS) Identity(path string) uint64 {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return 0
	}
	return stat.Ino ^ uint64(stat.Btim.Nano())
}
