package input

import (
	"bytes"
	"io"
	"unicode/utf8"
)

const readBytes = 64 << 10

var byteOrderMark = []byte("\uFEFF")

// place is a line and a column. LF, CRLF and a lone CR each end a line.
type place struct {
	line, column int
	afterCR      bool
}

func (p place) after(text []byte) place {
	for len(text) > 0 {
		end := bytes.IndexByte(text, '\n')
		if end < 0 {
			end = len(text)
		}
		if cr := bytes.IndexByte(text[:end], '\r'); cr >= 0 {
			end = cr
		}
		if end == len(text) {
			return place{p.line, p.column + utf8.RuneCount(text), false}
		}
		if text[end] == '\r' || end > 0 || !p.afterCR {
			p.line++
		}
		p.column, p.afterCR, text = 1, text[end] == '\r', text[end+1:]
	}
	return p
}

// window is the part of a text that has been read and not yet consumed. It reads only
// when asked for a byte that it lacks, so a pipe's records pass as soon as they are whole.
type window struct {
	from  io.Reader
	store []byte
	buf   []byte // in store; a fill may move it
	place        // of buf's first byte

	err     error // why there is no more
	starved bool  // a byte beyond that has been asked for
}

// at returns the byte at an offset, unless the text ends before it.
func (w *window) at(offset int) (byte, bool) {
	for offset >= len(w.buf) {
		if !w.fill() {
			return 0, false
		}
	}
	return w.buf[offset], true
}

func (w *window) has(offset int, text []byte) bool {
	for i, want := range text {
		if c, ok := w.at(offset + i); !ok || c != want {
			return false
		}
	}
	return true
}

func (w *window) fill() bool {
	for w.err == nil {
		if cap(w.buf)-len(w.buf) < readBytes {
			if need := 2*len(w.buf) + 2*readBytes; len(w.store) < need {
				w.store = make([]byte, need)
			}
			w.buf = w.store[:copy(w.store, w.buf)]
		}
		var n int
		n, w.err = w.from.Read(w.buf[len(w.buf) : len(w.buf)+readBytes])
		if w.buf = w.buf[:len(w.buf)+n]; n > 0 {
			return true
		}
	}
	w.starved = true
	return false
}

func (w *window) consume(n int) { w.place, w.buf = w.after(w.buf[:n]), w.buf[n:] }

// padding is how many bytes at an offset are nothing but room between values: white
// space, the mark at the start of each file that was joined into this one, the separator
// of JSON text sequences, or the end-of-file mark of DOS.
func (w *window) padding(offset int) int {
	switch c, _ := w.at(offset); c {
	case ' ', '\t', '\n', '\r', 0x1e, 0x1a:
		return 1
	case byteOrderMark[0]:
		if w.has(offset, byteOrderMark) {
			return len(byteOrderMark)
		}
	}
	return 0
}

// skipPadding consumes padding, and returns the byte after it.
func (w *window) skipPadding() (byte, bool) {
	for n := w.padding(0); n > 0; n = w.padding(0) {
		if w.consume(n); n > 1 {
			w.column-- // no editor shows the mark
		}
	}
	return w.at(0)
}
