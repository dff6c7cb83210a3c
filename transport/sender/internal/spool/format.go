package spool

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/zeebo/xxh3"
)

// A segment is a header, then frames, then zeros. Integers are little-endian, and a
// pair is a u32 followed by its complement.
//
//	header = "TMESHSPL" | version pair | done pair | end pair
//	frame  = "TMFR" | checksum u64 | length u32 | records u32 | run [16] | fsn u64 | message
//
// Done is the offset of the first frame that is not acknowledged. End is 0 until no
// more frames will be added; from then on nothing before it can be a torn write. The
// checksum is the XXH3-64 of all of the frame after it.
const (
	segmentMagic = "TMESHSPL"
	frameMagic   = "TMFR"
	version      = 1

	versionAt, doneAt, endAt = 8, 16, 24
	headerBytes              = 32

	checksumAt, lengthAt, recordsAt, runAt, fsnAt = 4, 12, 16, 20, 36
	frameHeaderBytes                              = 44

	// Overhead is what a segment with one frame holds beyond that frame's message.
	Overhead = headerBytes + frameHeaderBytes
	// MaxSegmentBytes keeps offsets within their fields.
	MaxSegmentBytes = 1 << 30
)

var le = binary.LittleEndian

// ID names a frame for ever.
type ID struct {
	Run [16]byte
	FSN uint64
}

// Next is the frame after id in its run.
func (id ID) Next() ID { return ID{id.Run, id.FSN + 1} }

func appendPair(b []byte, n int) []byte {
	return le.AppendUint32(le.AppendUint32(b, uint32(n)), ^uint32(n))
}

// pairAt gives 0 for a pair that does not match.
func pairAt(b []byte, at int) int {
	if n := le.Uint32(b[at:]); n == ^le.Uint32(b[at+4:]) && n <= MaxSegmentBytes {
		return int(n)
	}
	return 0
}

func header(done, end int) []byte {
	return appendPair(appendPair(appendPair([]byte(segmentMagic), version), done), end)
}

func putFrame(into []byte, id ID, records int, message []byte) {
	le.PutUint32(into[lengthAt:], uint32(len(message)))
	le.PutUint32(into[recordsAt:], uint32(records))
	copy(into[runAt:], id.Run[:])
	le.PutUint64(into[fsnAt:], id.FSN)
	copy(into[frameHeaderBytes:], message)
	le.PutUint64(into[checksumAt:], xxh3.Hash(into[lengthAt:frameHeaderBytes+len(message)]))
	copy(into, frameMagic)
}

// frameSize returns what the header that b starts with claims, or 0 if there is
// none or the frame would not fit in room.
func frameSize(b []byte, room int) int {
	if len(b) < frameHeaderBytes || string(b[:len(frameMagic)]) != frameMagic {
		return 0
	}
	if size := frameHeaderBytes + int64(le.Uint32(b[lengthAt:])); size <= int64(room) {
		return int(size)
	}
	return 0
}

// parseFrame reads the frame that b starts with, if it is sound.
func parseFrame(b []byte) (f Frame, ok bool) {
	size := frameSize(b, len(b))
	if size == 0 || le.Uint64(b[checksumAt:]) != xxh3.Hash(b[lengthAt:size]) {
		return f, false
	}
	f.ID = ID{[16]byte(b[runAt:]), le.Uint64(b[fsnAt:])}
	f.Tally = Tally{1, int64(le.Uint32(b[recordsAt:])), int64(size)}
	f.Message = b[frameHeaderBytes:size]
	return f, true
}

// Tally is an amount of frames.
type Tally struct{ Frames, Records, Bytes int64 }

func (t *Tally) add(other Tally) {
	*t = Tally{t.Frames + other.Frames, t.Records + other.Records, t.Bytes + other.Bytes}
}

// take stops at zero, which a frame that was damaged after it was read would pass.
func (t *Tally) take(other Tally) {
	*t = Tally{max(t.Frames-other.Frames, 0), max(t.Records-other.Records, 0), max(t.Bytes-other.Bytes, 0)}
}

// hole is a damaged range of a segment.
type hole struct {
	from, to int
	kept     bool // copied to the slot's folder for damage
}

// contents is what a segment holds from done on.
type contents struct {
	done, end   int
	holes       []hole
	tally       Tally
	first, last ID
}

// VersionError says that a segment was written by a later release.
type VersionError struct{ Version int }

func (e *VersionError) Error() string {
	return fmt.Sprintf("the segment is of format version %d, and this release reads only %d; drain it with a newer one", e.Version, version)
}

// scan reads a whole segment. Sealed says that its header is sound and has its end.
func scan(data []byte) (c contents, sealed bool, err error) {
	c.done, c.end = headerBytes, headerBytes
	if len(data) < headerBytes {
		return c, false, nil // its creation was cut short
	}
	found := pairAt(data, versionAt)
	switch sound := string(data[:versionAt]) == segmentMagic && found != 0; {
	case sound && found != version:
		return c, false, &VersionError{found}
	case sound:
		c.done = max(pairAt(data, doneAt), headerBytes)
		if end := pairAt(data, endAt); end >= c.done {
			c.scanUpTo(data, end)
			return c, true, nil
		}
		c.scanFrames(data)
	case len(bytes.TrimRight(data[:headerBytes], "\x00")) == 0: // lost with the power
		c.scanFrames(data)
	default: // nothing says whether the tail is torn, so it is kept too
		c.scanFrames(data)
		c.holes = append([]hole{{from: 0, to: headerBytes}}, c.holes...)
		c.extend(len(bytes.TrimRight(data, "\x00")))
	}
	return c, false, nil
}

// scanUpTo is for a segment whose frames are known to have reached end.
func (c *contents) scanUpTo(data []byte, end int) {
	c.scanFrames(data[:min(end, len(data))])
	c.extend(end)
}

func (c *contents) extend(end int) {
	if c.end < end {
		c.holes, c.end = append(c.holes, hole{from: c.end, to: end}), end
	}
}

// scanFrames ends with the last sound frame. Whatever lies between two is a hole.
func (c *contents) scanFrames(data []byte) {
	c.end = c.done
	for at := c.done; at < len(data); {
		f, ok := parseFrame(data[at:])
		if !ok {
			skip := bytes.Index(data[at+1:], []byte(frameMagic))
			if skip < 0 {
				return
			}
			at += 1 + skip
			continue
		}
		c.extend(at)
		if c.tally.Frames == 0 {
			c.first = f.ID
		}
		c.tally.add(f.Tally)
		at += int(f.Bytes)
		c.last, c.end = f.ID, at
	}
}

// pastHoles returns the first offset from at on that is not known to be damaged.
func (c *contents) pastHoles(at int) int {
	for _, h := range c.holes {
		if h.from <= at && at < h.to {
			at = h.to
		}
	}
	return at
}
