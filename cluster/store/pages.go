package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"math"
	"os"
)

// bbolt believes its pages. A wrong length sends it outside its memory map, a
// wrong link into endless recursion, and both end the process where no recover
// helps; its own Check is no different. It answers a bad meta page by silently
// going back one transaction. So the file's structure is checked here first.
//
//	page:    id u64 | kind u16 | count u16 | further pages u32 | elements
//	branch:  offset u32 | key length u32 | child page u64
//	leaf:    is a bucket u32 | offset u32 | key length u32 | value length u32
//	bucket:  root page u64 | sequence u64 | a leaf page, if the root is 0
//
// Integers are in the machine's byte order, and offsets count from the element.
const (
	pageHead    = 16
	elementSize = 16
	bucketHead  = 16

	branchPage   = 0x01
	leafPage     = 0x02
	metaPage     = 0x04
	freelistPage = 0x10

	// Where a meta page's fields lie, after its head.
	metaPageSize = 8
	metaRoot     = 16
	metaFreelist = 32
	metaPages    = 40
	metaTxID     = 48
	metaSum      = 56
	metaEnd      = 64
)

var native = binary.NativeEndian

// pageWalk visits each page that is in use, once.
type pageWalk struct {
	file     *os.File
	pageSize uint64
	claimed  []bool // by page id
}

func checkPages(file *os.File) error {
	w := &pageWalk{file: file}
	meta, err := w.newestMeta()
	if err != nil {
		return err
	}
	if err := w.tree(native.Uint64(meta[metaRoot:])); err != nil {
		return err
	}
	return w.freelist(native.Uint64(meta[metaFreelist:]))
}

func (w *pageWalk) broken(id uint64) error {
	return damage(w.file.Name(), int64(id*w.pageSize), fmt.Sprintf("page %d is malformed", id))
}

func (w *pageWalk) newestMeta() (newest []byte, err error) {
	for id := range uint64(2) {
		page := make([]byte, pageHead+metaEnd)
		if _, err := w.file.ReadAt(page, int64(id*w.pageSize)); err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		meta, sum := page[pageHead:], fnv.New64a()
		sum.Write(meta[:metaSum])
		if sum.Sum64() != native.Uint64(meta[metaSum:]) || native.Uint64(page) != id || native.Uint16(page[8:]) != metaPage {
			return nil, w.broken(id)
		}
		w.pageSize = uint64(native.Uint32(meta[metaPageSize:]))
		if newest == nil || native.Uint64(meta[metaTxID:]) > native.Uint64(newest[metaTxID:]) {
			newest = meta
		}
	}
	info, err := w.file.Stat()
	if err != nil {
		return nil, err
	}
	pages := native.Uint64(newest[metaPages:])
	if uint64(info.Size()) < pages*w.pageSize {
		return nil, damage(w.file.Name(), info.Size(), "the file is cut short")
	}
	w.claimed = make([]bool, pages)
	return newest, nil
}

// claim takes a page and the further ones that belong to it.
func (w *pageWalk) claim(id, further uint64) bool {
	if end := uint64(len(w.claimed)); id < 2 || id >= end || further >= end-id {
		return false
	}
	for i := id; i <= id+further; i++ {
		if w.claimed[i] {
			return false
		}
		w.claimed[i] = true
	}
	return true
}

func (w *pageWalk) read(id uint64) ([]byte, error) {
	if id >= uint64(len(w.claimed)) {
		return nil, damage(w.file.Name(), 0, "a page links to one beyond the end")
	}
	head := make([]byte, pageHead)
	if _, err := w.file.ReadAt(head, int64(id*w.pageSize)); err != nil {
		return nil, err
	}
	further := uint64(native.Uint32(head[12:]))
	if native.Uint64(head) != id || !w.claim(id, further) {
		return nil, w.broken(id)
	}
	page := make([]byte, (1+further)*w.pageSize)
	_, err := w.file.ReadAt(page, int64(id*w.pageSize))
	return page, err
}

func (w *pageWalk) tree(id uint64) error {
	page, err := w.read(id)
	if err != nil {
		return err
	}
	return w.elements(id, page)
}

// elements checks a branch or a leaf, which is page id or lies inside it.
func (w *pageWalk) elements(id uint64, page []byte) error {
	if len(page) < pageHead {
		return w.broken(id)
	}
	kind, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	if kind != leafPage && (kind != branchPage || count == 0) || pageHead+count*elementSize > len(page) {
		return w.broken(id)
	}
	// Keys and values follow the elements without a gap, which exposes a wrong count.
	next := uint64(pageHead + count*elementSize)
	for i := range count {
		at := pageHead + i*elementSize
		field := func(n int) uint64 { return uint64(native.Uint32(page[at+4*n:])) }
		offset, keySize, valueSize := field(0), field(1), uint64(0)
		if kind == leafPage {
			offset, keySize, valueSize = field(1), field(2), field(3)
		}
		start := uint64(at) + offset
		if start != next || keySize == 0 || start+keySize+valueSize > uint64(len(page)) {
			return w.broken(id)
		}
		next = start + keySize + valueSize

		var err error
		switch {
		case kind == branchPage:
			err = w.tree(native.Uint64(page[at+8:]))
		case field(0) != 0:
			err = w.bucket(id, page[start+keySize:next])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *pageWalk) bucket(id uint64, value []byte) error {
	if len(value) < bucketHead {
		return w.broken(id)
	}
	if root := native.Uint64(value); root != 0 {
		return w.tree(root)
	}
	return w.elements(id, value[bucketHead:])
}

func (w *pageWalk) freelist(id uint64) error {
	page, err := w.read(id)
	if err != nil {
		return err
	}
	count, ids := uint64(native.Uint16(page[10:])), page[pageHead:]
	if count == math.MaxUint16 { // the count did not fit, and comes first instead
		count, ids = native.Uint64(ids), ids[8:]
	}
	if native.Uint16(page[8:]) != freelistPage || count > uint64(len(ids)/8) {
		return w.broken(id)
	}
	for i := range count {
		if !w.claim(native.Uint64(ids[8*i:]), 0) {
			return w.broken(id)
		}
	}
	return nil
}
