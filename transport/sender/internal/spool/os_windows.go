package spool

import (
	"os"
	"unsafe"

	"golang.org/x/sys/windows"
)

func allocate(f *os.File, size int64) error { return writeZeros(f, size) }

func mapFile(f *os.File, size int) ([]byte, error) {
	mapping, err := windows.CreateFileMapping(windows.Handle(f.Fd()), nil, windows.PAGE_READWRITE, 0, uint32(size), nil)
	if err != nil {
		return nil, os.NewSyscallError("CreateFileMapping", err)
	}
	defer windows.CloseHandle(mapping) //nolint:errcheck // the view keeps the mapping alive
	address, err := windows.MapViewOfFile(mapping, windows.FILE_MAP_WRITE, 0, 0, uintptr(size))
	if err != nil {
		return nil, os.NewSyscallError("MapViewOfFile", err)
	}
	// The view is outside Go's heap, so its address may pass through an integer.
	return unsafe.Slice(*(**byte)(unsafe.Pointer(&address)), size), nil
}

func addressOf(space []byte) uintptr { return uintptr(unsafe.Pointer(unsafe.SliceData(space))) }

func unmapFile(space []byte) error {
	return os.NewSyscallError("UnmapViewOfFile", windows.UnmapViewOfFile(addressOf(space)))
}

// flushMapping hands what was written through a mapping to its file.
func flushMapping(space []byte) error {
	return os.NewSyscallError("FlushViewOfFile", windows.FlushViewOfFile(addressOf(space), uintptr(len(space))))
}

// syncDir has nothing to do: Windows cannot sync a folder, and NTFS logs its entries.
func syncDir(string) error { return nil }
