package faultfs

import (
	"maps"
	"math/rand/v2"
	"slices"
)

// Halt makes every later change fail, as if the process had died here.
func (f *FS) Halt() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.halted = true
}

// Halted reports whether the file system has been halted.
func (f *FS) Halted() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.halted
}

// Clone returns the disk as the next process would find it if this one were
// killed now: all is there, and what was not synced still is not.
func (f *FS) Clone() *FS {
	f.mu.Lock()
	defer f.mu.Unlock()
	clones := map[*inode]*inode{nil: nil}
	clone := func(node *inode) *inode {
		if _, ok := clones[node]; !ok {
			clones[node] = node.clone()
		}
		return clones[node]
	}
	next := New()
	next.capacity = f.capacity
	for path, node := range f.names {
		next.names[path] = clone(node)
	}
	for path, node := range f.durable {
		next.durable[path] = clone(node)
	}
	for _, l := range f.unsynced {
		next.unsynced = append(next.unsynced, link{l.from, l.to, clone(l.node)})
	}
	return next
}

// Backup is Clone as a program that copies files would make it.
func (f *FS) Backup() *FS {
	next := f.Clone()
	for _, node := range next.names {
		node.id = inodes.Add(1)
	}
	return next
}

// PowerLoss returns the disk as it would be found if the power failed now. With
// a nil source all that was not synced is gone. Otherwise any of the unsynced
// directory changes and sectors may have landed, in no particular order.
func (f *FS) PowerLoss(random *rand.Rand) *FS {
	f.mu.Lock()
	defer f.mu.Unlock()
	names := maps.Clone(f.durable)
	for _, l := range f.unsynced {
		if random != nil && random.IntN(2) == 0 {
			l.apply(names)
		}
	}
	next := New()
	next.capacity = f.capacity
	for _, path := range slices.Sorted(maps.Keys(names)) {
		data := names[path].survivor(random)
		next.names[path] = &inode{names[path].id, data, slices.Clone(data), len(data), names[path].allocated}
	}
	next.durable = maps.Clone(next.names)
	return next
}

const sectorSize = 512

func (n *inode) survivor(random *rand.Rand) []byte {
	data := slices.Clone(n.synced)
	if random == nil || random.IntN(3) == 0 {
		return data
	}
	data = resize(data, n.clean+random.IntN(len(n.data)-n.clean+1))
	scattered := random.IntN(2) == 0
	for at := n.clean; at < len(data); {
		end := min((at/sectorSize+1)*sectorSize, len(data))
		if !scattered || random.IntN(3) > 0 {
			copy(data[at:end], n.data[at:end])
		}
		at = end
	}
	return data
}

// FlipBit damages one byte of a file, on the disk and in the cache.
func (f *FS) FlipBit(path string, offset int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	node := f.names[path]
	node.data[offset] ^= 0x10
	if offset < int64(len(node.synced)) {
		node.synced[offset] ^= 0x10
	}
}
