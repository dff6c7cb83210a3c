// Package input is a part of the topicmesh command line. It reads records from files
// as people have them: packed or not, in any Unicode encoding, with any line ends, as
// JSON Lines, arrays, pretty-printed values or plain text.
//
// It streams, so its memory follows the longest record and not the file. It never
// guesses where a file is ambiguous, and hands out no part of a value that is broken.
// Its errors name the flags of "topicmesh send", and it knows nothing of sending.
package input

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"
)

// Format is how a file is cut into records.
type Format string

// The formats.
const (
	Auto  Format = "auto"  // Lines or Array, as the start of the file shows
	Lines Format = "jsonl" // each top-level JSON value is a record
	Array Format = "array" // each element of a top-level array is
	Text  Format = "text"  // each line that is not blank is, as a JSON string
)

// Options say how to read a file.
type Options struct {
	Format Format
	// Encoding is for a file without a byte-order mark. Empty means Unicode.
	Encoding string
	// Whole takes each value for a whole record, and not for its data.
	Whole bool
}

// Record is one record of a file. Its bytes last until the next call of Next.
type Record struct {
	Data, Meta []byte
	Tag, Node  string
	Line       int // where it begins
}

// Error is a fault at one place in a file.
type Error struct {
	Line, Column int // from 1; the column counts characters, and is 0 for a whole record
	Problem      string
}

func (e *Error) Error() string {
	if e.Column == 0 {
		return fmt.Sprintf("line %d: %s", e.Line, e.Problem)
	}
	return fmt.Sprintf("line %d, column %d: %s", e.Line, e.Column, e.Problem)
}

// Reader reads the records of one file.
type Reader struct {
	options Options
	source  io.Reader // until the first call of Next
	window
	charset charset

	guessed bool // the format is Array because the file looked so
	arrays  int  // how many have been opened
	inArray bool
	count   int // of the records so far
	data    bytes.Buffer
}

// NewReader returns a Reader that has not read anything yet.
func NewReader(source io.Reader, options Options) *Reader {
	return &Reader{options: options, source: source, window: window{place: place{line: 1, column: 1}}}
}

// Next returns the next record, or io.EOF after the last. Any error is the end.
func (r *Reader) Next() (record Record, err error) {
	if r.source != nil {
		if r.from, r.charset, err = open(r.source, r.options.Encoding); err != nil {
			return record, err
		}
		r.source = nil
	}
	r.data.Reset()
	if r.options.Format == Text {
		record.Line, err = r.nextLine()
	} else {
		record.Line, err = r.nextValue()
	}
	// Whatever seemed to be wrong at the end of the window, the cause is the failed read.
	if err != nil && r.starved && !errors.Is(r.err, io.EOF) {
		err = &Error{Line: r.after(r.buf).line, Problem: explainRead(r.err)}
	}
	if err != nil {
		return Record{}, err
	}
	r.count++
	if record.Data = r.data.Bytes(); r.options.Whole {
		if err := record.unwrap(); err != nil {
			return Record{}, &Error{Line: record.Line, Problem: err.Error()}
		}
	}
	return record, nil
}

// faultAt is an error at an offset in the window.
func (r *Reader) faultAt(offset int, format string, args ...any) error {
	at := r.after(r.buf[:min(offset, len(r.buf))])
	return &Error{at.line, at.column, fmt.Sprintf(format, args...)}
}

// checkText refuses the first n bytes of the window if they were not text in the
// file's encoding.
func (r *Reader) checkText(n int) error {
	text := r.buf[:n]
	if utf8.Valid(text) && bytes.IndexByte(text, 0) < 0 && (!r.charset.replaces || !bytes.Contains(text, []byte("\uFFFD"))) {
		return nil
	}
	for at := 0; at < n; {
		// The window may end within a character, but the file goes on.
		for !utf8.FullRune(r.buf[at:]) && r.fill() {
		}
		switch c, width := utf8.DecodeRune(r.buf[at:]); {
		case c == 0:
			return r.faultAt(at, "there is a NUL byte, so this is a binary file or its encoding is not %s; see --encoding", r.charset.name)
		case c == utf8.RuneError && width == 1 && r.charset == plainUTF8:
			return r.faultAt(at, "the byte 0x%02X is not UTF-8; if the file has another encoding, name it, as in --encoding windows-1252", r.buf[at])
		case c == utf8.RuneError && (width == 1 || r.charset.replaces):
			return r.faultAt(at, "the bytes here are not valid %s; see --encoding", r.charset.name)
		default:
			at += width
		}
	}
	return nil
}

// nextLine makes a JSON string of the next line that is not blank.
func (r *Reader) nextLine() (line int, err error) {
	for {
		end := 0
		c, ok := r.at(0)
		if !ok {
			return 0, io.EOF
		}
		for ; ok && c != '\n' && c != '\r'; c, ok = r.at(end) {
			if end++; end > maxRecordBytes {
				return 0, r.faultAt(0, "the line is longer than %d MiB, which no node takes", maxRecordBytes>>20)
			}
		}
		if !ok && !errors.Is(r.err, io.EOF) {
			return 0, r.err
		}
		checked := end
		// In UTF-16LE without a mark, a first line of Cyrillic or Greek passes for ASCII up to
		// the second half of its line end. Only a line with such high bytes waits for that.
		if r.line == 1 && bytes.ContainsAny(r.buf[:end], "\x01\x02\x03\x04\x05\x06") && r.has(end+1, []byte{0}) {
			checked += 2
		}
		if err := r.checkText(checked); err != nil {
			return 0, err
		}
		text, line := bytes.TrimPrefix(r.buf[:end], byteOrderMark), r.line
		if r.consume(min(end+1, len(r.buf))); len(bytes.Trim(text, " \t\x1a")) == 0 {
			continue
		}
		encoder := json.NewEncoder(&r.data)
		encoder.SetEscapeHTML(false)
		err := encoder.Encode(string(text))
		r.data.Truncate(max(r.data.Len()-1, 0)) // its newline
		return line, err
	}
}
