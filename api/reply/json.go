package reply

import (
	"strconv"
	"time"
)

// next readies the buffer for a member, a name or an opening bracket.
func (w *Writer) next() {
	if len(w.buf) >= pieceBytes {
		w.flush(false)
	}
	if w.comma {
		w.buf = append(w.buf, ',')
	}
	w.comma = true
}

// Open begins an object or an array with the given bracket.
func (w *Writer) Open(bracket byte) {
	w.next()
	w.buf, w.comma = append(w.buf, bracket), false
}

// Close ends an object or an array with the given bracket.
func (w *Writer) Close(bracket byte) { w.buf, w.comma = append(w.buf, bracket), true }

// Field writes a name that needs no escapes. Its value must follow.
func (w *Writer) Field(name string) *Writer {
	b := w.buf
	if w.comma {
		b = append(b, ',')
	}
	b = append(b, '"')
	b = append(b, name...)
	w.buf, w.comma = append(b, '"', ':'), false
	return w
}

// Raw writes text that is already JSON: a value, or a run of fields.
func (w *Writer) Raw(text []byte) {
	w.next()
	for len(text) > pieceBytes {
		w.buf, text = append(w.buf, text[:pieceBytes]...), text[pieceBytes:]
		w.flush(false)
	}
	w.buf = append(w.buf, text...)
}

// Null writes null.
func (w *Writer) Null() {
	w.next()
	w.buf = append(w.buf, "null"...)
}

// Bool writes true or false.
func (w *Writer) Bool(value bool) {
	w.next()
	w.buf = strconv.AppendBool(w.buf, value)
}

// Int writes a number.
func (w *Writer) Int(value int64) {
	w.next()
	w.buf = strconv.AppendInt(w.buf, value, 10)
}

// Uint writes a number.
func (w *Writer) Uint(value uint64) {
	w.next()
	w.buf = strconv.AppendUint(w.buf, value, 10)
}

// Millis writes a duration as milliseconds with a fraction. Only zero comes out as 0.
func (w *Writer) Millis(d time.Duration) {
	w.next()
	w.buf = strconv.AppendFloat(w.buf, float64(d)/float64(time.Millisecond), 'f', -1, 64)
}

// String writes UTF-8 text in quotes.
func (w *Writer) String(text string) {
	w.next()
	w.buf = appendQuoted(w.buf, text)
}

// Text is String for bytes.
func (w *Writer) Text(text []byte) {
	w.next()
	w.buf = appendQuoted(w.buf, text)
}

func appendQuoted[T string | []byte](b []byte, text T) []byte {
	const hex = "0123456789abcdef"
	b = append(b, '"')
	plain := 0
	for i := range len(text) {
		c := text[i]
		if c >= ' ' && c != '"' && c != '\\' {
			continue
		}
		b, plain = append(b, text[plain:i]...), i+1
		if c < ' ' {
			b = append(b, '\\', 'u', '0', '0', hex[c>>4], hex[c&15])
		} else {
			b = append(b, '\\', c)
		}
	}
	return append(append(b, text[plain:]...), '"')
}
