package input

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/transform"
)

// charset is the encoding that a file is being read in.
type charset struct {
	name     string
	replaces bool // its decoder gives U+FFFD for what it cannot read
}

var plainUTF8 = charset{name: "UTF-8"}

// begins reports whether a stream starts with magic, in which '?' is any byte but NUL. It
// waits for no more bytes than it takes to tell.
func begins(source *bufio.Reader, magic string) bool {
	for i := range len(magic) {
		start, _ := source.Peek(i + 1) // the next read meets the same error
		if len(start) <= i || start[i] != magic[i] && (magic[i] != '?' || start[i] == 0) {
			return false
		}
	}
	return true
}

// sticky keeps a read's error, which bufio hands to a Peek and then forgets.
type sticky struct {
	io.Reader
	err error
}

func (s *sticky) Read(p []byte) (n int, err error) {
	if s.err == nil {
		n, s.err = s.Reader.Read(p)
	}
	return n, s.err
}

func buffered(source io.Reader) *bufio.Reader { return bufio.NewReader(&sticky{Reader: source}) }

// open returns a file's text in UTF-8.
func open(source io.Reader, encoding string) (io.Reader, charset, error) {
	unpacked, err := unpack(buffered(source))
	if err != nil {
		return nil, charset{}, errors.New(explainRead(err))
	}
	text := buffered(unpacked)
	for _, foreign := range [][2]string{
		{"PK\x03\x04", "a ZIP archive or a spreadsheet"}, {"\xfd7zXZ\x00", "packed with xz"}, {"7z\xbc\xaf", "a 7-Zip archive"},
		{"PAR1\x15", "a Parquet file"}, {"\x1f\x8b", "packed twice"},
	} {
		if begins(text, foreign[0]) {
			return nil, charset{}, fmt.Errorf("the file is %s; unpack or convert it, and pipe the result in", foreign[1])
		}
	}
	for _, w := range wideEncodings {
		if begins(text, w.mark) {
			return w.decode(text)
		}
	}
	if begins(text, string(byteOrderMark)) {
		return text, plainUTF8, nil
	}
	if encoding != "" {
		return decodeAs(text, encoding)
	}
	for _, w := range wideEncodings {
		if begins(text, w.ascii) {
			return w.decode(text)
		}
	}
	return text, plainUTF8, nil
}

func unpack(source *bufio.Reader) (io.Reader, error) {
	switch {
	case begins(source, "\x1f\x8b"):
		return gzip.NewReader(source)
	case begins(source, "\x28\xb5\x2f\xfd"):
		return zstd.NewReader(source, zstd.WithDecoderConcurrency(1)) // which leaves nothing to close
	case begins(source, "BZh?1AY&SY"):
		return bzip2.NewReader(source), nil
	}
	return source, nil
}

func explainRead(err error) string {
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return "the packed file is cut short"
	case errors.Is(err, gzip.ErrChecksum), errors.Is(err, zstd.ErrCRCMismatch):
		return "the packed file fails its checksum, so records before this line may be wrong too"
	}
	return "the file cannot be read: " + err.Error()
}

// CheckEncoding refuses a name that Options.Encoding does not take.
func CheckEncoding(name string) error {
	_, _, err := decodeAs(bytes.NewReader(nil), name)
	return err
}

func decodeAs(text io.Reader, name string) (io.Reader, charset, error) {
	label := strings.NewReplacer("cp932", "shift_jis", "cp936", "gbk", "cp949", "euc-kr", "cp950", "big5", "latin-1", "latin1").Replace(strings.ToLower(name))
	encoding, err := htmlindex.Get(label)
	if err == nil {
		label, err = htmlindex.Name(encoding)
	}
	for _, w := range wideEncodings {
		if strings.EqualFold(label, w.name) {
			return w.decode(text)
		}
	}
	switch {
	case err != nil || label == "replacement":
		return nil, charset{}, fmt.Errorf("%q is not a known encoding; some are windows-1252, iso-8859-2, shift_jis, gbk and utf-16le", name)
	case label == "utf-8":
		return text, plainUTF8, nil
	}
	return transform.NewReader(text, encoding.NewDecoder()), charset{label, true}, nil
}

// wide decodes UTF-16 or UTF-32. The library's decoders put U+FFFD for a bad unit, which
// cannot be told from one in the text. This puts a byte that is not UTF-8.
type wide struct {
	transform.NopResetter
	name        string
	mark, ascii string // how a file begins: with a byte-order mark, or else with an ASCII character
	unit        int
	order       binary.ByteOrder
}

// The longer marks come first, since they begin like the shorter.
var wideEncodings = []wide{
	{name: "UTF-32LE", mark: "\xff\xfe\x00\x00", ascii: "?\x00\x00\x00", unit: 4, order: binary.LittleEndian},
	{name: "UTF-32BE", mark: "\x00\x00\xfe\xff", ascii: "\x00\x00\x00?", unit: 4, order: binary.BigEndian},
	{name: "UTF-16LE", mark: "\xff\xfe", ascii: "?\x00?\x00", unit: 2, order: binary.LittleEndian},
	{name: "UTF-16BE", mark: "\xfe\xff", ascii: "\x00?\x00?", unit: 2, order: binary.BigEndian},
}

func (w wide) decode(text io.Reader) (io.Reader, charset, error) {
	return transform.NewReader(text, w), charset{name: w.name}, nil
}

// next returns the first character, or one that is not valid, and how many bytes it takes.
func (w wide) next(src []byte) (c rune, size int) {
	switch {
	case len(src) < w.unit:
		return -1, w.unit
	case w.unit == 4:
		return rune(w.order.Uint32(src)), 4
	}
	if c = rune(w.order.Uint16(src)); !utf16.IsSurrogate(c) {
		return c, 2
	}
	if len(src) < 4 {
		return -1, 4
	}
	if c = utf16.DecodeRune(c, rune(w.order.Uint16(src[2:]))); c == utf8.RuneError {
		return -1, 2
	}
	return c, 4
}

func (w wide) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	for read < len(src) {
		c, size := w.next(src[read:])
		switch {
		case read+size > len(src) && !atEOF:
			return written, read, transform.ErrShortSrc
		case len(dst)-written < utf8.UTFMax:
			return written, read, transform.ErrShortDst
		case utf8.ValidRune(c):
			written += utf8.EncodeRune(dst[written:], c)
		default:
			dst[written] = 0xff
			written++
		}
		read = min(read+size, len(src))
	}
	return written, read, nil
}
