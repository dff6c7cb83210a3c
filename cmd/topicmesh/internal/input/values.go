package input

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
)

const (
	// maxRecordBytes bounds one record as the file has it, white space and all.
	maxRecordBytes = 64 << 20
	// lookahead is how far a first array is followed to see what comes after it. A longer
	// one is too long to be meant as one record.
	lookahead = 4 << 20
)

// nextValue puts the next record's JSON in r.data, and returns its line.
func (r *Reader) nextValue() (line int, err error) {
	for {
		c, ok := r.skipPadding()
		switch {
		case !ok && r.inArray:
			return 0, r.faultAt(0, "the file ends before its array is closed, so it may be cut short")
		case !ok:
			return 0, io.EOF
		case r.options.Format == Auto:
			if err := r.chooseFormat(c); err != nil {
				return 0, err
			}
		case r.inArray && c == ']':
			r.consume(1)
			r.inArray = false
		case r.inArray || r.options.Format == Lines:
			line = r.line
			return line, r.takeValue()
		case c == '[' && (r.arrays == 0 || !r.guessed):
			r.consume(1)
			r.inArray, r.arrays = true, r.arrays+1
		case c == '[':
			return 0, r.faultAt(0, "another array follows the first; give --format array to send the elements of each")
		case r.arrays == 0:
			return 0, r.faultAt(0, "the file does not begin with a JSON array; leave out --format array")
		default:
			return 0, r.syntaxFault(0, "more follows the end of the array")
		}
	}
}

// chooseFormat tells an array of records from lines of which the first is an array.
func (r *Reader) chooseFormat(first byte) error {
	if r.options.Format = Lines; first != '[' {
		return nil
	}
	if r.options.Format = Array; r.options.Whole { // no whole record is an array
		return nil
	}
	r.guessed = true
	end, closed := r.frame(lookahead)
	next := end
	for n := r.padding(next); closed && n > 0 && next < 2*lookahead; n = r.padding(next) {
		next += n
	}
	if _, more := r.at(next); !closed || !more || next >= 2*lookahead {
		return nil
	}
	inner := bytes.TrimSpace(r.buf[1:end])
	if inner[0] != '{' && inner[0] != ']' && !bytes.ContainsAny(r.buf[:end], "\r\n") {
		r.options.Format = Lines
		return nil
	}
	if !json.Valid(r.buf[:end]) {
		return nil // its fault is found on the way
	}
	if !bytes.ContainsAny(r.buf[next:next+1], `[{"-0123456789tfn`) {
		return r.syntaxFault(next, "more follows the end of the array")
	}
	return r.faultAt(next, "more follows the array that the file begins with; "+
		"give --format array to send each array's elements, or --format jsonl to send each array as one record")
}

// frame finds the end of the value that the window begins with, by its quotes and
// brackets. Where those cannot be right it stops just after the sign of that, so that a
// broken line does not swallow the rest of the file.
func (r *Reader) frame(limit int) (end int, closed bool) {
	if c := r.buf[0]; c != '"' && c != '{' && c != '[' {
		for end = 1; end <= limit; end++ {
			if c, _ := r.at(end); c <= ' ' || c == ',' || c == ']' {
				return end, true
			}
		}
		return end, false
	}
	depth, before := 0, byte('[')
	for ; end <= limit; end++ {
		c, ok := r.at(end)
		switch {
		case !ok:
			return end, false
		case c <= ' ':
			continue
		case c == '"':
			if end, ok = r.closingQuote(end+1, limit); !ok {
				return end, false
			}
		case c == '{' || c == '[':
			if depth++; before != '[' && before != ',' && before != ':' {
				return end + 1, false
			}
		case c == '}' || c == ']':
			depth--
		}
		if before = c; depth == 0 {
			return end + 1, true
		}
	}
	return end, false
}

// closingQuote returns the offset of a string's last byte, or else how far it got.
func (r *Reader) closingQuote(at, limit int) (int, bool) {
	for escaped := false; at <= limit; at++ {
		if at >= len(r.buf) && !r.fill() {
			break
		}
		switch c := r.buf[at]; {
		case c < ' ':
			return at + 1, false
		case c == '"' && !escaped:
			return at, true
		default:
			escaped = c == '\\' && !escaped
		}
	}
	return at, false
}

// takeValue consumes a value and the comma after it, if it may have one. What follows
// must fit too, or else the 1 of "1,Ann" or of a cut-off "12" would pass for a record.
func (r *Reader) takeValue() error {
	end, _ := r.frame(maxRecordBytes)
	if end > maxRecordBytes {
		return r.faultAt(0, "the value that begins here is longer than %d MiB, which no node takes", maxRecordBytes>>20)
	}
	if err := r.checkText(end); err != nil {
		return err
	}
	if json.Compact(&r.data, r.buf[:end]) != nil {
		return r.invalid(end)
	}
	if r.inArray {
		r.consume(end)
		return r.endElement()
	}
	return r.endLine(end)
}

func (r *Reader) endElement() error {
	switch c, ok := r.skipPadding(); {
	case !ok:
		return r.faultAt(0, "the file ends before its array is closed, so it may be cut short")
	case c == ',':
		r.consume(1)
	case c != ']':
		return r.syntaxFault(0, "a comma or the array's closing bracket must follow an element")
	}
	return nil
}

// endLine allows a comma after an object, as in a piece cut out of an array, and objects
// or arrays one after another on a line.
func (r *Reader) endLine(end int) error {
	first := r.buf[0]
	for comma := first == '{'; end <= 2*maxRecordBytes; end++ {
		c, ok := r.at(end)
		switch {
		case !ok && !errors.Is(r.err, io.EOF):
			return r.err
		case c == ' ' || c == '\t':
		case c == ',' && comma:
			comma = false
		case !ok || r.padding(end) > 0 || c == first && (c == '{' || c == '['):
			r.consume(end)
			return nil
		default:
			return r.syntaxFault(end, "more follows a whole JSON value on its line")
		}
	}
	return r.faultAt(end, "the line has no end")
}
