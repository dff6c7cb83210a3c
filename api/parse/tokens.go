package parse

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"unicode/utf16"
	"unicode/utf8"
)

const (
	eachByte = 0x0101010101010101
	highBits = 0x8080808080808080
)

// specials marks the bytes of word that a string cannot simply run over: quotes,
// backslashes, control characters and all that is not ASCII. Only the lowest
// mark is exact, since a borrow may spoil those above it.
func specials(word uint64) uint64 {
	quotes := (word ^ eachByte*'"') - eachByte
	backslashes := (word ^ eachByte*'\\') - eachByte
	controls := word - eachByte*' '
	return (quotes | backslashes | controls | word) & highBits
}

// skipString returns the index after the string that opens at i.
func (s *scanner) skipString(i int) (end int, escaped bool, err error) {
	b := s.body
	for i++; i < len(b); {
		if i+8 <= len(b) {
			marks := specials(binary.LittleEndian.Uint64(b[i:]))
			if marks == 0 {
				i += 8
				continue
			}
			i += bits.TrailingZeros64(marks) / 8
		}
		switch c := b[i]; {
		case c == '"':
			return i + 1, escaped, nil
		case c == '\\':
			escaped = true
			if i, err = s.skipEscape(i); err != nil {
				return 0, false, err
			}
		case c < ' ':
			return 0, false, &SyntaxError{i, fmt.Sprintf(`a string holds a raw control character; write it as \u%04x`, c)}
		case c < utf8.RuneSelf:
			i++
		default:
			for i < len(b) && b[i] >= utf8.RuneSelf {
				_, width := utf8.DecodeRune(b[i:])
				if width == 1 {
					return 0, false, notUTF8(i, b[i])
				}
				i += width
			}
		}
	}
	return 0, false, s.unexpected(i, "the closing quote of a string")
}

// shortEscapes maps the letter after a backslash to the byte that it means.
var shortEscapes = [256]byte{'"': '"', '\\': '\\', '/': '/', 'b': '\b', 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t'}

func (s *scanner) skipEscape(i int) (int, error) {
	rest := s.body[i:]
	if len(rest) >= 2 && shortEscapes[rest[1]] != 0 {
		return i + 2, nil
	}
	if unicodeEscape(rest) >= 0 {
		return i + 6, nil
	}
	return 0, &SyntaxError{i, `a backslash must begin one of \" \\ \/ \b \f \n \r \t, or \u and four hex digits`}
}

// unicodeEscape reads the \uXXXX that b begins with, or returns -1.
func unicodeEscape(b []byte) rune {
	if len(b) < 6 || b[0] != '\\' || b[1] != 'u' {
		return -1
	}
	var r rune
	for _, c := range b[2:6] {
		switch lower := c | 0x20; {
		case isDigit(c):
			r = r<<4 | rune(c-'0')
		case 'a' <= lower && lower <= 'f':
			r = r<<4 | rune(lower-'a'+10)
		default:
			return -1
		}
	}
	return r
}

// unescape decodes the inside of a valid string in place. Half of a surrogate
// pair has no UTF-8 form: it becomes U+FFFD, and exact is false.
func unescape(b []byte) (text []byte, exact bool) {
	text, exact = b[:0], true
	for i := 0; i < len(b); {
		switch {
		case b[i] != '\\':
			text = append(text, b[i])
			i++
		case b[i+1] != 'u':
			text = append(text, shortEscapes[b[i+1]])
			i += 2
		default:
			r := unicodeEscape(b[i:])
			i += 6
			if utf16.IsSurrogate(r) {
				if r = utf16.DecodeRune(r, unicodeEscape(b[i:])); r == utf8.RuneError {
					exact = false
				} else {
					i += 6
				}
			}
			text = utf8.AppendRune(text, r)
		}
	}
	return text, exact
}

func (s *scanner) skipWord(i int, word string) (int, error) {
	if end := i + len(word); end <= len(s.body) && string(s.body[i:end]) == word {
		return end, nil
	}
	return 0, &SyntaxError{i, "a word without quotes must be true, false or null"}
}

func isDigit(c byte) bool { return c-'0' <= 9 }

func skipDigits(b []byte, i int) int {
	for i < len(b) && isDigit(b[i]) {
		i++
	}
	return i
}

func (s *scanner) skipNumber(start int) (int, error) {
	b, i := s.body, start
	if i < len(b) && b[i] == '-' {
		i++
	}
	end := skipDigits(b, i)
	switch {
	case end == start:
		return 0, s.unexpected(i, "a value")
	case end == i:
		return 0, s.unexpected(i, "a digit after the minus sign")
	case b[i] == '0' && end > i+1:
		return 0, &SyntaxError{i, "a number cannot begin with a needless 0; put it in quotes to keep the 0"}
	}
	if end < len(b) && b[end] == '.' {
		i = end + 1
		if end = skipDigits(b, i); end == i {
			return 0, s.unexpected(i, "a digit after the decimal point")
		}
	}
	if end < len(b) && b[end]|0x20 == 'e' {
		if i = end + 1; i < len(b) && (b[i] == '+' || b[i] == '-') {
			i++
		}
		if end = skipDigits(b, i); end == i {
			return 0, s.unexpected(i, "a digit in the exponent")
		}
	}
	return end, nil
}
