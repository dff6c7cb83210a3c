// Package parse is a part of the topicmesh server. It reads the JSON of request
// bodies, and turns an append's body into stored records in one pass.
//
// It accepts exactly the JSON that encoding/json does, but for bad UTF-8 and
// nesting past maxDepth, and it skips a leading byte-order mark. Values keep
// their digits, key order and escapes; white space between tokens is squeezed
// out in place, so every function here overwrites the body that it is given.
// It knows nothing of HTTP.
package parse

import "bytes"

// maxDepth is how deeply the value of one field may nest.
const maxDepth = 512

// span locates bytes in a body, which is always under 2 GiB.
type span struct{ from, to int32 }

func (s span) len() int { return int(s.to - s.from) }

// scanner walks one body. It writes only behind at, so an offset in an error is
// an offset in what the client sent.
type scanner struct {
	body []byte
	at   int
}

var byteOrderMark = []byte("\xef\xbb\xbf")

func (s *scanner) bytes(v span) []byte { return s.body[v.from:v.to:v.to] }

func isSpace(c byte) bool { return c <= ' ' && (c == ' ' || c == '\n' || c == '\r' || c == '\t') }

// peek skips white space and returns the next byte, or 0 at the end.
func (s *scanner) peek() byte {
	for ; s.at < len(s.body); s.at++ {
		if c := s.body[s.at]; !isSpace(c) {
			return c
		}
	}
	return 0
}

// document reads a whole body, which must be one object. See object for field.
func (s *scanner) document(field func(name []byte) error) error {
	if err := checkEncoding(s.body); err != nil {
		return err
	}
	if bytes.HasPrefix(s.body, byteOrderMark) {
		s.at = len(byteOrderMark)
	}
	if s.peek() != '{' {
		return s.mismatch("the body", "an object")
	}
	if err := s.object(field); err != nil {
		return err
	}
	if s.peek(); s.at < len(s.body) {
		return s.unexpected(s.at, "the end of the body, which holds one JSON object")
	}
	return nil
}

// object reads the object that opens at the next byte. It calls field with each
// name, decoded, and field must read the value.
func (s *scanner) object(field func(name []byte) error) error {
	s.at++
	if s.peek() == '}' {
		s.at++
		return nil
	}
	for {
		if s.peek() != '"' {
			return s.unexpected(s.at, wantName)
		}
		end, escaped, err := s.skipString(s.at)
		if err != nil {
			return err
		}
		name := s.body[s.at+1 : end-1]
		if escaped && len(name) <= longestWord { // a longer one is nothing known
			name, _ = unescape(bytes.Clone(name))
		}
		if s.at = end; s.peek() != ':' {
			return s.unexpected(s.at, wantColon)
		}
		s.at++
		if err := field(name); err != nil {
			return err
		}
		if more, err := s.more('}'); !more {
			return err
		}
	}
}

// more reads what follows a member of an object or array.
func (s *scanner) more(closer byte) (bool, error) {
	c := s.peek()
	if c != ',' && c != closer {
		return false, s.unexpected(s.at, wantCommaOr(closer))
	}
	s.at++
	return c == ',', nil
}

// squeezer closes up the white space inside one value. The bytes before end are
// compact, and those from pending on have not moved yet.
type squeezer struct{ end, pending int }

// skip drops any white space at i, and returns the next byte and its index.
func (q *squeezer) skip(b []byte, i int) (byte, int) {
	for ; i < len(b); i++ {
		if !isSpace(b[i]) {
			return b[i], i
		}
		q.end += copy(b[q.end:], b[q.pending:i])
		q.pending = i + 1
	}
	return 0, i
}

func (q *squeezer) flush(b []byte, i int) {
	if q.end != q.pending {
		copy(b[q.end:], b[q.pending:i])
	}
	q.end += i - q.pending
}

// value validates and compacts the next value. For an object it also counts the
// keys. Nearly every byte of an append passes through here, which is why it is
// one loop with its own stack and not a descent.
func (s *scanner) value() (v span, keys int, err error) {
	c := s.peek()
	b, i := s.body, s.at
	q := squeezer{i, i}
	var (
		closers [maxDepth + 1]byte // what ends each open level; level 0 is unused
		depth   int
		named   bool // a name comes before the next value
	)
	for {
		if named {
			if c != '"' {
				return v, 0, s.unexpected(i, wantName)
			}
			if i, _, err = s.skipString(i); err != nil {
				return v, 0, err
			}
			if c, i = q.skip(b, i); c != ':' {
				return v, 0, s.unexpected(i, wantColon)
			}
			c, i = q.skip(b, i+1)
			if depth == 1 {
				keys++
			}
		}

		switch c {
		case '"':
			i, _, err = s.skipString(i)
		case '{', '[':
			if depth == maxDepth {
				return v, 0, tooDeep(i)
			}
			closer := c + 2 // in ASCII, for both kinds
			if c, i = q.skip(b, i+1); c != closer {
				depth++
				closers[depth], named = closer, closer == '}'
				continue
			}
			i++
		case 't':
			i, err = s.skipWord(i, "true")
		case 'f':
			i, err = s.skipWord(i, "false")
		case 'n':
			i, err = s.skipWord(i, "null")
		default:
			i, err = s.skipNumber(i)
		}
		if err != nil {
			return v, 0, err
		}

		for ; depth > 0; depth, i = depth-1, i+1 {
			if c, i = q.skip(b, i); c != closers[depth] {
				break
			}
		}
		if depth == 0 {
			q.flush(b, i)
			v, s.at = span{int32(s.at), int32(q.end)}, i
			return v, keys, nil
		}
		if c != ',' {
			return v, 0, s.unexpected(i, wantCommaOr(closers[depth]))
		}
		c, i = q.skip(b, i+1)
		named = closers[depth] == '}'
	}
}

// Fields calls visit with each field of the object that body holds. Both name
// and value alias body; the value is valid, compact JSON. Unless it fails, body is
// left as JSON that means the same, so it can be read again.
func Fields(body []byte, visit func(name, value []byte) error) error {
	s := scanner{body: body}
	return s.document(func(name []byte) error {
		v, _, err := s.value()
		if err != nil {
			return err
		}
		for i := int(v.to); i < s.at; i++ {
			body[i] = ' '
		}
		return visit(name, s.bytes(v))
	})
}
