package qwp

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

// Row is a record. Meta and Data are JSON text. An empty Node, Tag or Meta is an
// absent one.
type Row struct {
	Node, Tag, Meta, Data []byte
}

func (r Row) size() int { return len(r.Node) + len(r.Tag) + len(r.Meta) + len(r.Data) }

// Limits bounds one record. Zero lifts a limit.
type Limits struct {
	RecordBytes, MetaBytes, TagBytes, NodeBytes int64
}

const (
	maxMetaKeys  = 64
	maxNameBytes = 255
)

func over(n int, limit int64) bool { return limit > 0 && int64(n) > limit }

// Check says why a node with these limits would refuse the row. Otherwise it
// returns the row as it is stored: with no white space between JSON tokens, and
// with no meta in place of null. It never writes to the row's bytes.
func (l *Limits) Check(r Row) (_ Row, err error) {
	if r.Data, _, err = compactJSON(r.Data); err != nil {
		return Row{}, fmt.Errorf("data %w", err)
	}
	return l.checkAroundData(r)
}

func (l *Limits) checkAroundData(r Row) (_ Row, err error) {
	if len(r.Meta) > 0 {
		if r.Meta, err = l.checkMeta(r.Meta); err != nil {
			return Row{}, fmt.Errorf("meta %w", err)
		}
	}
	switch {
	case over(len(r.Data)+len(r.Meta), l.RecordBytes):
		return Row{}, l.recordTooLarge()
	case over(len(r.Tag), l.TagBytes):
		return Row{}, fmt.Errorf("tag is longer than %d bytes", l.TagBytes)
	case over(len(r.Node), l.NodeBytes):
		return Row{}, fmt.Errorf("node is longer than %d bytes", l.NodeBytes)
	case len(r.Tag) > 0 && !utf8.Valid(r.Tag):
		return Row{}, errors.New("tag is not UTF-8")
	case len(r.Node) > 0 && !utf8.Valid(r.Node):
		return Row{}, errors.New("node is not UTF-8")
	}
	return r, nil
}

func (l *Limits) recordTooLarge() error {
	return fmt.Errorf("data and meta hold more than %d bytes", l.RecordBytes)
}

func (l *Limits) checkMeta(text []byte) ([]byte, error) {
	meta, keys, err := compactJSON(text)
	switch {
	case err != nil:
		return nil, err
	case meta[0] == 'n':
		return nil, nil
	case meta[0] != '{':
		return nil, errors.New("must be a JSON object")
	case keys > maxMetaKeys:
		return nil, fmt.Errorf("has more than %d keys", maxMetaKeys)
	case over(len(meta), l.MetaBytes):
		return nil, fmt.Errorf("is longer than %d bytes", l.MetaBytes)
	}
	return meta, nil
}

// CheckName says why a table's name cannot be a topic's.
func CheckName(name string) error {
	if name == "" || len(name) > maxNameBytes {
		return fmt.Errorf("a topic's name has 1 to %d characters, not %d", maxNameBytes, len(name))
	}
	for i := range len(name) {
		c := name[i]
		if !isDigit(c) && (c|0x20)-'a' > 'z'-'a' && (i == 0 || strings.IndexByte("._:-", c) < 0) {
			return errors.New(`a topic's name starts with a letter or digit and holds only letters, digits and "._:-"`)
		}
	}
	return nil
}

// AppendFields adds the row as the fields of a JSON object, with no braces, in
// the spelling that both an append and a reader use. The row must have been checked.
func (r Row) AppendFields(b []byte) []byte {
	if len(r.Node) > 0 {
		b = append(appendQuoted(append(b, `"$node":`...), r.Node), ',')
	}
	if len(r.Tag) > 0 {
		b = append(appendQuoted(append(b, `"$tag":`...), r.Tag), ',')
	}
	b = append(append(b, `"data":`...), r.Data...)
	if len(r.Meta) > 0 {
		b = append(append(b, `,"meta":`...), r.Meta...)
	}
	return b
}
