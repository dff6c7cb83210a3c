package parse

import (
	"bytes"
	"fmt"
	"unicode/utf8"
)

// SyntaxError reports a body that is not UTF-8 JSON, or that nests too deeply.
type SyntaxError struct {
	Offset int // in bytes from the start of the body
	Cause  string
}

func (e *SyntaxError) Error() string {
	return fmt.Sprintf("bad JSON at offset %d: %s", e.Offset, e.Cause)
}

// FieldError reports a field that is missing, repeated or of the wrong type.
type FieldError struct {
	Offset         int
	Field, Problem string
}

func (e *FieldError) Error() string {
	return fmt.Sprintf("%s %s (at offset %d)", e.Field, e.Problem, e.Offset)
}

// Limit names one of the bounds on an append, as clients see it.
type Limit string

// The bounds on an append.
const (
	MaxBatchRecords Limit = "max_batch_records"
	MaxRecordBytes  Limit = "max_record_bytes"
	MaxMetaBytes    Limit = "max_meta_bytes"
	MaxMetaKeys     Limit = "max_meta_keys"
	MaxTagBytes     Limit = "max_tag_bytes"
	MaxNodeBytes    Limit = "max_node_bytes"
)

// LimitError reports a part of an append that is too large.
type LimitError struct {
	Field string
	Limit Limit
	Max   int64
}

func (e *LimitError) Error() string {
	switch e.Limit {
	case MaxBatchRecords:
		return fmt.Sprintf("an append takes at most %d records; split the batch", e.Max)
	case MaxRecordBytes:
		return fmt.Sprintf("%s holds more than %d bytes of data and meta", e.Field, e.Max)
	case MaxMetaKeys:
		return fmt.Sprintf("%s has more than %d keys", e.Field, e.Max)
	default:
		return fmt.Sprintf("%s is longer than %d bytes", e.Field, e.Max)
	}
}

const (
	wantName  = "a field name in double quotes"
	wantColon = "a colon after the field name"
)

func wantCommaOr(closer byte) string { return fmt.Sprintf("a comma or '%c'", closer) }

func tooDeep(at int) error {
	return &SyntaxError{at, fmt.Sprintf("nesting is deeper than %d levels", maxDepth)}
}

func notUTF8(at int, c byte) error {
	return &SyntaxError{at, fmt.Sprintf("byte 0x%02X is not valid UTF-8; convert the body to UTF-8", c)}
}

// unexpected describes the byte at i, which is not what the grammar wants.
func (s *scanner) unexpected(i int, want string) error {
	if i >= len(s.body) {
		return &SyntaxError{len(s.body), "the body ends early; expected " + want}
	}
	r, width := utf8.DecodeRune(s.body[i:])
	if r == utf8.RuneError && width == 1 {
		return notUTF8(i, s.body[i])
	}
	cause := fmt.Sprintf("found %q, expected %s", r, want)
	switch {
	case r == '/' || r == '#':
		cause += " (JSON has no comments)"
	case r == '}' && want == wantName:
		cause += " (JSON allows no comma after the last field)"
	}
	return &SyntaxError{i, cause}
}

// mismatch refuses the next value for its type, unless it is not JSON at all.
func (s *scanner) mismatch(field, want string) error {
	s.peek()
	at := s.at
	if _, _, err := s.value(); err != nil {
		return err
	}
	return &FieldError{at, field, "must be " + want}
}

// checkEncoding names the encodings that can be told from a body's first bytes.
// JSON begins with an ASCII character, so the wide ones show a zero byte there
// even without a byte-order mark.
func checkEncoding(b []byte) error {
	if len(b) < 2 || (b[0] == '{' && b[1] != 0) {
		return nil
	}
	switch {
	case bytes.HasPrefix(b, []byte("\x1f\x8b")):
		return &SyntaxError{0, "the body is packed with gzip; say so with Content-Encoding: gzip"}
	case len(b) >= 4 && (b[0]|b[1] == 0 || b[2]|b[3] == 0):
		return &SyntaxError{0, "the body looks like UTF-32; convert it to UTF-8"}
	case b[0] == 0 || b[1] == 0 || bytes.HasPrefix(b, []byte("\xff\xfe")) || bytes.HasPrefix(b, []byte("\xfe\xff")):
		return &SyntaxError{0, "the body looks like UTF-16; convert it to UTF-8"}
	}
	return nil
}
