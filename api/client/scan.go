package client

import (
	"bytes"
	"encoding/json"
	"fmt"
	"time"
)

// scanner reads the replies that carry records, in one pass and without copying.
// The node has validated every record's JSON, so it only looks for where each value
// ends. After a fault every method returns a zero value, and err says where.
type scanner struct {
	b   []byte
	at  int
	err error
}

func (s *scanner) fail() {
	if s.err == nil {
		s.err = fmt.Errorf("unexpected JSON at byte %d of %d", s.at, len(s.b))
	}
	s.at = len(s.b)
}

// peek skips white space and returns the next byte, or 0 at the end.
func (s *scanner) peek() byte {
	for ; s.at < len(s.b); s.at++ {
		if c := s.b[s.at]; c > ' ' {
			return c
		}
	}
	return 0
}

func (s *scanner) expect(c byte) {
	if s.peek() != c {
		s.fail()
		return
	}
	s.at++
}

// more reports whether the open object or array has another member.
func (s *scanner) more(closer byte) bool {
	switch s.peek() {
	case ',':
		s.at++
	case closer:
		s.at++
		return false
	case 0:
		s.fail()
		return false
	}
	return true
}

// name reads a field's name and its colon. The API's names hold no escapes.
func (s *scanner) name() []byte {
	s.expect('"')
	b, from := s.b, s.at
	for i := from; i < len(b); i++ {
		if b[i] == '"' {
			s.at = i + 1
			s.expect(':')
			return b[from:i]
		}
	}
	s.fail()
	return nil
}

// raw returns the next value, with no room to append over what follows it.
func (s *scanner) raw() []byte {
	s.peek()
	from := s.at
	end := valueEnd(s.b, from)
	if end <= from {
		s.fail()
		return nil
	}
	s.at = end
	return s.b[from:end:end]
}

func (s *scanner) uint() (n uint64) {
	s.peek()
	b, i := s.b, s.at
	for ; i < len(b) && b[i]-'0' <= 9; i++ {
		n = n*10 + uint64(b[i]-'0')
	}
	if i == s.at {
		s.fail()
		return 0
	}
	s.at = i
	return n
}

func (s *scanner) time() time.Time { return time.UnixMilli(int64(s.uint())) }

// text reads a string. It returns likely itself if they are equal, which spares an
// allocation for each of a run of records with the same label.
func (s *scanner) text(likely string) string {
	quoted := s.raw()
	if len(quoted) >= 2 && quoted[0] == '"' && bytes.IndexByte(quoted, '\\') < 0 {
		if inner := quoted[1 : len(quoted)-1]; string(inner) != likely {
			return string(inner)
		}
		return likely
	}
	var text string
	if json.Unmarshal(quoted, &text) != nil {
		s.fail()
	}
	return text
}

// decode reads a value that is too rare to be worth reading by hand.
func (s *scanner) decode(into any) {
	if json.Unmarshal(s.raw(), into) != nil {
		s.fail()
	}
}

// valueEnd returns the index after the JSON value that begins at i, or -1 if it is
// not closed. For valid JSON it is exact; it does not tell valid from invalid.
func valueEnd(b []byte, i int) int {
	if i >= len(b) {
		return -1
	}
	switch b[i] {
	case '{', '[':
		return containerEnd(b, i)
	case '"':
		return stringEnd(b, i)
	}
	for i < len(b) && b[i] > ' ' && b[i] != ',' && b[i] != '}' && b[i] != ']' {
		i++
	}
	return i
}

func stringEnd(b []byte, i int) int {
	for i++; ; {
		n := bytes.IndexByte(b[i:], '"')
		if n < 0 {
			return -1
		}
		backslashes := 0
		for b[i+n-1-backslashes] == '\\' { // the opening quote stops this
			backslashes++
		}
		if i += n + 1; backslashes%2 == 0 {
			return i
		}
	}
}

// containerEnd jumps from bracket to bracket, and tells those inside strings by the
// number of quotes before them. Both searches use vector instructions, which a
// parser that visits every token cannot. Brackets of the other kind nest properly in
// between, and so can be ignored.
func containerEnd(b []byte, i int) int {
	opener := b[i]
	closer := opener + 2 // in ASCII, for both kinds
	depth, quotes := 1, 0
	for i++; depth > 0; {
		n := bytes.IndexByte(b[i:], closer)
		if n < 0 {
			return -1
		}
		run := b[i : i+n]
		i += n + 1
		escapes := bytes.IndexByte(run, '\\') >= 0
		for k := bytes.IndexByte(run, opener); k >= 0; k = bytes.IndexByte(run, opener) {
			if quotes += countQuotes(run[:k], escapes); quotes%2 == 0 {
				depth++
			}
			run = run[k+1:]
		}
		if quotes += countQuotes(run, escapes); quotes%2 == 0 {
			depth--
		}
	}
	return i
}

var quote = []byte{'"'}

// countQuotes counts those that are not escaped. No escape spans two runs, because a
// bracket never follows the backslash that begins one.
func countQuotes(run []byte, escapes bool) int {
	count := bytes.Count(run, quote)
	for escapes {
		k := bytes.IndexByte(run, '\\')
		if k < 0 || k+1 == len(run) {
			break
		}
		if run[k+1] == '"' {
			count--
		}
		run = run[k+2:]
	}
	return count
}
