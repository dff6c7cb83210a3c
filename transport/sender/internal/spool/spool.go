package spool

import (
	"crypto/rand"
	"errors"
	"runtime/debug"
	"sync"
)

// ErrFull says that a frame must wait until earlier ones are trimmed.
var ErrFull = errors.New("the spool is full")

// Limits bounds a spool. A frame that needs more than SegmentBytes gets a segment
// of its own size.
type Limits struct{ TotalBytes, SegmentBytes int64 }

// Position is a place in a spool.
type Position struct {
	segment uint64
	offset  int
}

func (p Position) before(other Position) bool {
	return p.segment < other.segment || p.segment == other.segment && p.offset < other.offset
}

// Frame is one message and what is known of it.
type Frame struct {
	ID
	Tally
	Message []byte
	End     Position // where the next is read from
}

type segment struct {
	contents
	number uint64
	size   int64  // as it counts towards the cap
	space  []byte // all of it, while frames are added; in memory, for its whole life
	sealed bool
}

// medium is where segments are. Its methods are called with Spool.mu held.
type medium interface {
	// create gives a segment the space for its size.
	create(*segment) error
	// added says that the segment has one more frame.
	added(*segment)
	// seal ends a segment's growth, and may lessen its size.
	seal(*segment) error
	// readAt gives zeros for what a segment has lost at its end.
	readAt(seg *segment, into []byte, offset int) error
	saveDone(*segment) error
	// keep sets aside the holes that are not kept yet.
	keep(*segment) ([]Damage, error)
	remove(*segment) error
}

// Spool is a queue of frames.
type Spool struct {
	limits Limits
	slot   *slot // nil in memory

	mu       sync.Mutex
	medium   medium
	segments []*segment // numbers rise; only the last may be unsealed
	spent    []*segment // passed, and yet to be removed
	size     int64      // of both
	next     ID
	number   uint64 // of the next segment
	trimmed  uint64 // an FSN
	damage   []Damage
	trouble  error // the latest that only Tidy can tell of
	changed  chan struct{}
}

func newSpool(limits Limits, m medium) *Spool {
	s := &Spool{limits: limits, medium: m, next: ID{FSN: 1}, number: 1}
	_, _ = rand.Read(s.next.Run[:]) // documented never to fail
	return s
}

// Changed returns a channel that is closed when a frame is next added or trimmed,
// or room is made. Get it before looking at what it is to announce.
func (s *Spool) Changed() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changed == nil {
		s.changed = make(chan struct{})
	}
	return s.changed
}

func (s *Spool) announce() {
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
}

// Append copies a message into the next frame of this opening's run. After an
// error the frame is not there.
func (s *Spool) Append(message []byte, records int) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	size := frameHeaderBytes + len(message)
	seg, err := s.segmentFor(size)
	if err != nil {
		return err
	}
	if err := s.write(seg, message, records); err != nil {
		s.seal(seg)
		return err
	}
	seg.end += size
	seg.tally.add(Tally{1, int64(records), int64(size)})
	s.next = s.next.Next()
	s.medium.added(seg)
	s.announce()
	return nil
}

// write turns the signal that a failing disk sends through a mapping into an error.
func (s *Spool) write(seg *segment, message []byte, records int) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			if _, isFault := cause.(interface{ Addr() uintptr }); !isFault {
				panic(cause)
			}
			err = errors.New("the disk refused a write to the spool's newest segment: it is full or failing, or the file was cut")
		}
	}()
	putFrame(seg.space[seg.end:], s.next, records, message)
	return nil
}

func (s *Spool) growing() *segment {
	if n := len(s.segments); n > 0 && !s.segments[n-1].sealed {
		return s.segments[n-1]
	}
	return nil
}

func (s *Spool) segmentFor(frameBytes int) (*segment, error) {
	if seg := s.growing(); seg != nil {
		if seg.end+frameBytes <= len(seg.space) {
			return seg, nil
		}
		s.seal(seg)
	}
	need := int64(headerBytes + frameBytes)
	seg := &segment{number: s.number, size: min(max(s.limits.SegmentBytes, need), s.limits.TotalBytes-s.size)}
	if seg.size < need {
		return nil, ErrFull
	}
	seg.done, seg.end = headerBytes, headerBytes
	if err := s.medium.create(seg); err != nil {
		return nil, err
	}
	s.segments, s.size, s.number = append(s.segments, seg), s.size+seg.size, s.number+1
	return seg, nil
}

// seal loses nothing by failing: the segment then reads as after a crash.
func (s *Spool) seal(seg *segment) {
	before := seg.size
	seg.sealed = true
	s.note(s.medium.seal(seg))
	s.size += seg.size - before
	s.advance()
}

func (s *Spool) note(err error) {
	if err != nil {
		s.trouble = err
	}
}

// Trim gives up a frame, which must be the first.
func (s *Spool) Trim(f Frame) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.trimmed = f.FSN; !s.head().before(f.End) {
		return // damage has taken it since it was read
	}
	seg := s.find(f.End.segment)
	seg.done = f.End.offset
	seg.tally.take(f.Tally)
	s.note(s.medium.saveDone(seg))
	s.advance()
	s.announce()
}

// advance moves the head past holes and past segments with nothing left.
func (s *Spool) advance() {
	for len(s.segments) > 0 {
		seg := s.segments[0]
		if seg.done = seg.pastHoles(seg.done); seg.done < seg.end || !seg.sealed {
			break
		}
		s.segments[0], s.segments, s.spent = nil, s.segments[1:], append(s.spent, seg)
	}
	for len(s.spent) > 0 {
		seg := s.spent[0]
		err := s.keep(seg)
		if err == nil {
			err = s.medium.remove(seg)
		}
		if s.note(err); err != nil {
			return
		}
		s.spent[0], s.spent, s.size = nil, s.spent[1:], s.size-seg.size
		s.announce()
	}
}

func (s *Spool) keep(seg *segment) error {
	damage, err := s.medium.keep(seg)
	s.damage = append(s.damage, damage...)
	return err
}

// Tidy tries again what the disk refused. It returns the damage that has been found,
// and the latest such refusal, since it was last called.
func (s *Spool) Tidy() (damage []Damage, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.advance()
	damage, err, s.damage, s.trouble = s.damage, s.trouble, nil, nil
	return damage, err
}

// State is a spool at one moment.
type State struct {
	Tally              // of the frames that are not trimmed
	Published, Trimmed uint64
}

// State returns how far the spool has come.
func (s *Spool) State() State {
	s.mu.Lock()
	defer s.mu.Unlock()
	state := State{Published: s.next.FSN - 1, Trimmed: s.trimmed}
	for _, seg := range s.segments {
		state.add(seg.tally)
	}
	return state
}

// Sync returns once all frames that were added before it would outlive the power.
func (s *Spool) Sync() error {
	if s.slot == nil {
		return nil
	}
	return s.slot.sync(&s.mu)
}

// Close frees the slot. It leaves no segment behind that has nothing to send.
func (s *Spool) Close(sync bool) (damage []Damage, err error) {
	s.mu.Lock()
	if seg := s.growing(); seg != nil {
		s.seal(seg)
	}
	s.mu.Unlock()
	damage, err = s.Tidy()
	if sync {
		err = errors.Join(err, s.Sync())
	}
	if s.slot != nil {
		err = errors.Join(err, s.slot.close())
	}
	return damage, err
}
