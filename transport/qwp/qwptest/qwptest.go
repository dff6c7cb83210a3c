// Package qwptest is a part of the topicmesh server's tests. It spells out QWP
// messages byte by byte, independently of the codec, and holds messages that were
// recorded from QuestDB's client.
package qwptest

import (
	"bytes"
	"embed"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"slices"
	"testing"
)

// The flags of a message.
const (
	Hold       = 0x01
	Encodings  = 0x04
	Dictionary = 0x08
)

// Varint is a number that Bytes writes as unsigned LEB128.
type Varint uint64

// Bytes joins parts. An int is one byte, a string has its length before it, and
// all else is written as package binary does, little-endian.
func Bytes(parts ...any) (b []byte) {
	for _, part := range parts {
		switch p := part.(type) {
		case int:
			b = append(b, byte(p))
		case Varint:
			b = binary.AppendUvarint(b, uint64(p))
		case string:
			b = append(binary.AppendUvarint(b, uint64(len(p))), p...)
		default:
			var err error
			if b, err = binary.Append(b, binary.LittleEndian, p); err != nil {
				panic(err)
			}
		}
	}
	return b
}

// Message puts a header before a payload.
func Message(flags, tables int, payload ...any) []byte {
	body := Bytes(payload...)
	return Bytes([]byte("QWP1"), 1, flags, uint16(tables), uint32(len(body)), body)
}

// Column is a name, a type, and all that follows from the has-nulls byte on.
type Column struct {
	Name string
	Type int
	Body []byte
}

// Table returns a table.
func Table(name string, rows int, columns ...Column) []byte {
	b := Bytes(name, Varint(rows), Varint(len(columns)))
	for _, c := range columns {
		b = append(b, Bytes(c.Name, c.Type)...)
	}
	for _, c := range columns {
		b = append(b, c.Body...)
	}
	return b
}

// Texts returns a varchar column with no nulls.
func Texts(name string, values ...string) Column {
	offsets, all := []uint32{0}, []byte{}
	for _, v := range values {
		all = append(all, v...)
		offsets = append(offsets, uint32(len(all)))
	}
	return Column{name, 15, Bytes(0, offsets, all)}
}

// Data returns a table whose records have this JSON as their data.
func Data(name string, data ...string) []byte { return Table(name, len(data), Texts("$data", data...)) }

//go:embed frames/*.json
var frames embed.FS

// Recording is the messages of one connection, and the records that they become.
type Recording struct {
	Name     string
	Messages [][]byte
	Records  map[string][]map[string]any // by topic
}

// Recordings returns those of QuestDB's client.
func Recordings(t testing.TB) (all []Recording) {
	t.Helper()
	entries, _ := frames.ReadDir("frames") // embedded, so it is there
	for _, entry := range entries {
		text, _ := frames.ReadFile("frames/" + entry.Name())
		var file struct {
			Hex     []string `json:"frames_hex"`
			Records map[string][]map[string]any
		}
		Unmarshal(t, text, &file)
		r := Recording{Name: entry.Name(), Records: file.Records}
		for _, digits := range file.Hex {
			message, err := hex.DecodeString(digits)
			if err != nil {
				t.Fatal(err)
			}
			r.Messages = append(r.Messages, slices.Clip(message))
		}
		all = append(all, r)
	}
	return all
}

// Unmarshal is json.Unmarshal, but keeps the digits of numbers.
func Unmarshal(t testing.TB, text []byte, into any) {
	t.Helper()
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if err := decoder.Decode(into); err != nil {
		t.Fatalf("%v in %.300s", err, text)
	}
}
