package spool

import (
	"cmp"
	"errors"
	"slices"
)

// Head is where the first frame that is not trimmed is, or will be.
func (s *Spool) Head() Position {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.head()
}

func (s *Spool) head() Position {
	if len(s.segments) == 0 {
		return Position{segment: s.number}
	}
	return Position{s.segments[0].number, s.segments[0].done}
}

// End is the place after all the frames so far.
func (s *Spool) End() Position {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.segments) == 0 {
		return Position{}
	}
	last := s.segments[len(s.segments)-1]
	return Position{last.number, last.end}
}

// Passed reports whether all frames before p are trimmed.
func (s *Spool) Passed(p Position) bool { return !s.Head().before(p) }

// find returns the first segment from this number on, or nil.
func (s *Spool) find(number uint64) *segment {
	i, _ := slices.BinarySearchFunc(s.segments, number, func(seg *segment, n uint64) int { return cmp.Compare(seg.number, n) })
	if i == len(s.segments) {
		return nil
	}
	return s.segments[i]
}

// Read returns the first sound frame from a position on, with its message in
// buffer. If there is none yet, the frame has only the ID that the next will get.
func (s *Spool) Read(from Position, buffer *[]byte) (f Frame, found bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for rescanned := (Position{}); ; {
		seg := s.find(from.segment)
		if seg == nil {
			return Frame{ID: s.next}, false, nil
		}
		if seg.number != from.segment {
			from = Position{segment: seg.number}
		}
		if from.offset = seg.pastHoles(max(from.offset, seg.done)); from.offset >= seg.end {
			from = Position{segment: seg.number + 1}
			continue
		}
		if f, found, err = s.readFrame(seg, from.offset, buffer); found || err != nil {
			f.End = Position{seg.number, from.offset + int(f.Bytes)}
			return f, found, err
		}
		if from == rescanned {
			return f, false, errors.New("the disk gives other bytes each time a frame of the spool is read")
		}
		if rescanned, err = from, s.rescan(seg); err != nil {
			return f, false, err
		}
	}
}

func resize(buffer *[]byte, size int) []byte {
	*buffer = slices.Grow((*buffer)[:0], size)[:size]
	return *buffer
}

func (s *Spool) readFrame(seg *segment, at int, buffer *[]byte) (f Frame, sound bool, err error) {
	if err := s.medium.readAt(seg, resize(buffer, min(frameHeaderBytes, seg.end-at)), at); err != nil {
		return f, false, err
	}
	if err := s.medium.readAt(seg, resize(buffer, frameSize(*buffer, seg.end-at)), at); err != nil {
		return f, false, err
	}
	f, sound = parseFrame(*buffer)
	return f, sound, nil
}

// rescan finds what has been damaged in a segment since it was written or opened.
func (s *Spool) rescan(seg *segment) error {
	data := make([]byte, seg.end)
	if err := s.medium.readAt(seg, data, 0); err != nil {
		return err
	}
	now := contents{done: seg.done}
	now.scanUpTo(data, seg.end)
	for i, h := range now.holes {
		now.holes[i].kept = slices.Contains(seg.holes, hole{h.from, h.to, true})
	}
	passed := slices.DeleteFunc(seg.holes, func(h hole) bool { return h.to > seg.done })
	seg.holes, seg.tally = append(passed, now.holes...), now.tally
	s.note(s.keep(seg))
	if !seg.sealed { // its file cannot be trusted with more
		s.seal(seg)
	}
	s.advance()
	s.announce()
	return nil
}
