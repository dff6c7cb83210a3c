package parse

import (
	"bytes"
	"errors"
	"strconv"
	"sync"
)

// Limits bounds an append. Zero lifts a limit.
type Limits struct {
	BatchRecords                                int
	RecordBytes, MetaBytes, TagBytes, NodeBytes int64
}

// Append is the parsed body of an append. It aliases that body until Release.
// A null field counts as one left out.
type Append struct {
	Key                 string
	Ack                 string
	AckTimeoutMs        uint64
	Config              []byte // a JSON object, or nil
	Create              bool
	DisableBackpressure bool

	scanner
	limits  Limits
	node    span // the batch's
	records []entry
}

var appends = sync.Pool{New: func() any { return new(Append) }}

// ReadAppend parses body, and stops at the first fault or passed limit.
func ReadAppend(body []byte, limits Limits) (*Append, error) {
	a := appends.Get().(*Append)
	a.body, a.limits, a.Create = body, limits, true
	if err := a.read(); err != nil {
		a.Release()
		return nil, err
	}
	return a, nil
}

// Release ends the use of a and of its body. What Records returned stays valid.
func (a *Append) Release() {
	*a = Append{records: a.records[:0]}
	appends.Put(a)
}

// fieldSet holds the known fields that an object has given so far. One that
// comes twice is refused: keeping either value would silently drop the other.
type fieldSet uint16

const (
	fieldRecords fieldSet = 1 << iota
	fieldKey
	fieldAck
	fieldAckTimeout
	fieldConfig
	fieldCreate
	fieldBackpressure
	fieldData
	fieldMeta
	fieldTag
	fieldDollarTag
	fieldNode
	fieldDollarNode
)

func (a *Append) once(seen *fieldSet, field fieldSet, name []byte, err error) error {
	if err == nil && *seen&field != 0 {
		return &FieldError{a.at, string(name), "is given twice"}
	}
	*seen |= field
	return err
}

func (a *Append) read() error {
	var (
		seen       fieldSet
		dollarNode span
	)
	err := a.document(func(name []byte) (err error) {
		var field fieldSet
		switch string(name) {
		case "records":
			field, err = fieldRecords, a.readRecords()
		case "node":
			field, err = fieldNode, a.label(&a.node, name, MaxNodeBytes, a.limits.NodeBytes)
		case "$node":
			field, err = fieldDollarNode, a.label(&dollarNode, name, MaxNodeBytes, a.limits.NodeBytes)
		case "idempotency_key":
			field, err = fieldKey, a.word(&a.Key, name)
		case "ack":
			field, err = fieldAck, a.word(&a.Ack, name)
		case "ack_timeout_ms":
			field, err = fieldAckTimeout, a.millis(&a.AckTimeoutMs, name)
		case "create":
			field, err = fieldCreate, a.flag(&a.Create, name)
		case "disable_backpressure":
			field, err = fieldBackpressure, a.flag(&a.DisableBackpressure, name)
		case "config":
			var config span
			if field = fieldConfig; a.peek() != 'n' && a.peek() != '{' {
				return a.mismatch("config", "an object")
			}
			if config, _, err = a.optional(); config.len() > 0 {
				a.Config = a.bytes(config)
			}
		default:
			_, _, err = a.value()
		}
		return a.once(&seen, field, name, err)
	})
	if err != nil {
		return err
	}
	if len(a.records) == 0 {
		return &FieldError{a.at, "records", `must hold at least one record, as in {"records":[{"data":1}]}`}
	}
	a.node = a.node.or(dollarNode)
	return nil
}

func (s span) or(other span) span {
	if s.len() > 0 {
		return s
	}
	return other
}

// optional is value, but gives an empty span for null.
func (s *scanner) optional() (v span, keys int, err error) {
	if v, keys, err = s.value(); err != nil || s.body[v.from] == 'n' {
		return span{}, 0, err
	}
	return v, keys, nil
}

// text reads a string or null, and decodes it in place.
func (s *scanner) text(name []byte) (v span, err error) {
	switch s.peek() {
	case '"':
	case 'n':
		s.at, err = s.skipWord(s.at, "null")
		return span{}, err
	default:
		return span{}, s.mismatch(string(name), "a string")
	}
	end, escaped, err := s.skipString(s.at)
	if err != nil {
		return span{}, err
	}
	v = span{int32(s.at + 1), int32(end - 1)}
	if escaped {
		decoded, exact := unescape(s.bytes(v))
		if !exact {
			// Replacing it would make two different keys or tags the same.
			return span{}, &FieldError{s.at, string(name), "holds half of a surrogate pair, which is not text"}
		}
		v.to = v.from + int32(len(decoded))
	}
	s.at = end
	return v, nil
}

func over[N int | int64](n int, limit N) bool { return limit > 0 && N(n) > limit }

func (s *scanner) label(into *span, name []byte, limit Limit, most int64) (err error) {
	if *into, err = s.text(name); over(into.len(), most) {
		return &LimitError{string(name), limit, most}
	}
	return err
}

// longestWord is well above any key or level that the caller accepts. It keeps
// a huge one from being copied only to be refused.
const longestWord = 4096

func (s *scanner) word(into *string, name []byte) error {
	v, err := s.text(name)
	if v.len() > longestWord {
		return &FieldError{int(v.from), string(name), "is far too long"}
	}
	*into = string(s.bytes(v))
	return err
}

func (s *scanner) flag(into *bool, name []byte) error {
	c := s.peek()
	if c != 't' && c != 'f' && c != 'n' {
		return s.mismatch(string(name), "true or false")
	}
	if c != 'n' {
		*into = c == 't'
	}
	_, _, err := s.value()
	return err
}

func (s *scanner) millis(into *uint64, name []byte) error {
	v, _, err := s.optional()
	if v.len() == 0 {
		return err
	}
	if *into, err = strconv.ParseUint(string(s.bytes(v)[:min(v.len(), 32)]), 10, 64); err != nil {
		return &FieldError{int(v.from), string(name), "must be a whole number of milliseconds"}
	}
	return nil
}

var errStop = errors.New("stop")

// AsksToWait reports whether the opening bytes of an append's body already say
// disable_backpressure:true. It leaves them as they are.
func AsksToWait(opening []byte) bool {
	var asks bool
	_ = Fields(bytes.Clone(opening), func(name, value []byte) error { // a body cut short always ends in an error
		if string(name) != "disable_backpressure" {
			return nil
		}
		asks = string(value) == "true"
		return errStop
	})
	return asks
}
