package qwp

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math/bits"
	"unicode/utf8"
)

// maxDepth is how deeply a record's data or meta may nest.
const maxDepth = 512

// compactJSON checks one JSON value and counts the keys of its outermost object.
// It returns text itself unless there is white space to drop.
//
// Every record passes through here twice, in the sender and in the node, and
// encoding/json would take most of the time of both. So this only tells good from
// bad, and leaves it to encoding/json to say what is wrong.
func compactJSON(text []byte) (compact []byte, keys int, err error) {
	s := jsonScan{text: text}
	if end := s.value(0, 0); end < 0 || s.space(end) != len(text) {
		return nil, 0, explainJSON(text)
	}
	if s.spaces == 0 {
		return text, s.keys, nil
	}
	compact = make([]byte, 0, len(text))
	for i := 0; i < len(text); {
		switch c := text[i]; {
		case c == '"':
			end := s.quoted(i)
			compact, i = append(compact, text[i:end]...), end
		case c > ' ':
			compact, i = append(compact, c), i+1
		default:
			i++
		}
	}
	return compact, s.keys, nil
}

func explainJSON(text []byte) error {
	// The copy keeps every caller's bytes from escaping to the heap.
	syntax, isSyntax := errors.AsType[*json.SyntaxError](json.Unmarshal(bytes.Clone(text), new(json.RawMessage)))
	switch {
	case len(text) == 0:
		return errors.New("is empty; it must be JSON, if only null")
	case !utf8.Valid(text):
		return errors.New("is not UTF-8")
	case isSyntax:
		return fmt.Errorf("is not JSON: %w, at offset %d", syntax, max(syntax.Offset-1, 0))
	}
	return fmt.Errorf("nests deeper than %d levels", maxDepth)
}

// jsonScan's methods take the index at which something starts, and return the
// index after it, or -1 if it is not there.
type jsonScan struct {
	text         []byte
	spaces, keys int
}

func (s *jsonScan) at(i int) byte {
	if uint(i) < uint(len(s.text)) {
		return s.text[i]
	}
	return 0
}

func (s *jsonScan) space(i int) int {
	for ; uint(i) < uint(len(s.text)); i++ {
		if c := s.text[i]; c > ' ' || c != ' ' && c != '\n' && c != '\t' && c != '\r' {
			break
		}
		s.spaces++
	}
	return i
}

func (s *jsonScan) value(i, depth int) int {
	switch i = s.space(i); s.at(i) {
	case '"':
		return s.quoted(i)
	case '{':
		return s.members(i, depth+1, '}')
	case '[':
		return s.members(i, depth+1, ']')
	case 't':
		return s.word(i, "true")
	case 'f':
		return s.word(i, "false")
	case 'n':
		return s.word(i, "null")
	}
	return s.number(i)
}

func (s *jsonScan) members(i, depth int, closer byte) int {
	if depth > maxDepth {
		return -1
	}
	if i = s.space(i + 1); s.at(i) == closer {
		return i + 1
	}
	for {
		if closer == '}' {
			if i = s.space(i); s.at(i) != '"' {
				return -1
			}
			if i = s.space(s.quoted(i)); s.at(i) != ':' {
				return -1
			}
			if i++; depth == 1 {
				s.keys++
			}
		}
		switch i = s.space(s.value(i, depth)); s.at(i) {
		case ',':
			i++
		case closer:
			return i + 1
		default:
			return -1
		}
	}
}

func (s *jsonScan) word(i int, word string) int {
	if end := i + len(word); end <= len(s.text) && string(s.text[i:end]) == word {
		return end
	}
	return -1
}

func isDigit(c byte) bool { return c-'0' <= 9 }

func (s *jsonScan) digits(i int) int {
	if !isDigit(s.at(i)) {
		return -1
	}
	for i++; isDigit(s.at(i)); i++ {
	}
	return i
}

func (s *jsonScan) number(i int) int {
	if s.at(i) == '-' {
		i++
	}
	if s.at(i) == '0' {
		i++
	} else {
		i = s.digits(i)
	}
	if s.at(i) == '.' {
		i = s.digits(i + 1)
	}
	if s.at(i)|0x20 == 'e' {
		if i++; s.at(i) == '+' || s.at(i) == '-' {
			i++
		}
		i = s.digits(i)
	}
	return i
}

// plainRun returns how many of a word's bytes, from the lowest, are ASCII that a
// string holds as it is.
func plainRun(word uint64) int {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	marks := (word ^ ones*'"' - ones) | (word ^ ones*'\\' - ones) | (word - ones*' ') | word
	return bits.TrailingZeros64(marks&highs) / 8
}

func (s *jsonScan) quoted(i int) int {
	text := s.text
	for i++; uint(i) < uint(len(text)); {
		if i+8 <= len(text) {
			run := plainRun(binary.LittleEndian.Uint64(text[i:]))
			if i += run; run == 8 {
				continue
			}
		}
		switch c := text[i]; {
		case c == '"':
			return i + 1
		case c == '\\':
			i = s.escape(i)
		case c < ' ':
			return -1
		case c < utf8.RuneSelf:
			i++
		default:
			_, width := utf8.DecodeRune(text[i:])
			if width == 1 {
				return -1
			}
			i += width
		}
	}
	return -1
}

func (s *jsonScan) escape(i int) int {
	switch s.at(i + 1) {
	case '"', '\\', '/', 'b', 'f', 'n', 'r', 't':
		return i + 2
	case 'u':
		for j := i + 2; j < i+6; j++ {
			if c := s.at(j); !isDigit(c) && (c|0x20)-'a' > 'f'-'a' {
				return -1
			}
		}
		return i + 6
	}
	return -1
}

// appendQuoted adds UTF-8 text as a JSON string.
func appendQuoted(b, text []byte) []byte {
	b = append(b, '"')
	plain := 0
	for i, c := range text {
		if c >= ' ' && c != '"' && c != '\\' {
			continue
		}
		b, plain = append(b, text[plain:i]...), i+1
		switch c {
		case '"', '\\':
			b = append(b, '\\', c)
		case '\n':
			b = append(b, `\n`...)
		case '\r':
			b = append(b, `\r`...)
		case '\t':
			b = append(b, `\t`...)
		default:
			b = append(b, '\\', 'u', '0', '0', '0'+c>>4, "0123456789abcdef"[c&15])
		}
	}
	return append(append(b, text[plain:]...), '"')
}
