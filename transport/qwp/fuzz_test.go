package qwp

import (
	"bytes"
	"encoding/json"
	"testing"
	"unicode/utf8"

	q "github.com/topicmesh/topicmesh/transport/qwp/qwptest"
)

// storable fails a test on any row that is not fit to be stored.
type storable struct {
	*testing.T
	limits Limits
}

func (s storable) Table(name string, rows, _ int) {
	if CheckName(name) != nil || rows < 1 || rows > MaxRows {
		s.Fatalf("the table %q has %d rows", name, rows)
	}
	if rows > 10_000 {
		s.Skip("a table with no columns can have a million rows, which only takes time")
	}
}

func (s storable) Row(r Row) {
	text := append(r.AppendFields([]byte("{")), '}')
	var compact bytes.Buffer
	if err := json.Compact(&compact, text); err != nil || compact.Len() != len(text) || !utf8.Valid(text) {
		s.Fatalf("the record %q is not compact JSON: %v", text, err)
	}
	if _, err := s.limits.Check(r); err != nil {
		s.Fatalf("the record %s passed, but %v", text, err)
	}
}

func FuzzDecode(f *testing.F) {
	add := func(message []byte) { f.Add(message[5], message[6], message[12:]) }
	for _, r := range q.Recordings(f) {
		add(r.Messages[0])
	}
	add(builtMessage(3))
	add(one(q.Hold, 1, col("s", 9, 0, 1, "a", 0), col("ip", 24, 0, uint32(1)), col("b", 23, 0, []uint32{0, 1}, 7)))
	f.Fuzz(func(t *testing.T, flags, tables byte, payload []byte) {
		d := Decoder{Limits: Limits{RecordBytes: 4096, MetaBytes: 64, TagBytes: 16, NodeBytes: 16}}
		message := q.Message(int(flags), int(tables), payload)
		first := statusOf(d.Decode(message, storable{t, d.Limits}))
		if again := statusOf(d.Decode(message, discard{})); again != first {
			t.Fatalf("the status is %d, and %d when the message is replayed", first, again)
		}
		_, _ = d.Decode(payload, discard{})
		_, _ = ParseReply(payload)
	})
}

func FuzzJSON(f *testing.F) {
	for _, seed := range []string{
		` { "a" : [ 1 , -0.5e+3 , true , null ] , "b\u00e9\n" : "a long string, with é and \" in it" } `,
		`01`, `-`, `1.`, `1e`, `{"a"}`, `[1,]`, `{,}`, `"\x"`, `"\u12g4"`, "\"\t\"", `nul`, `[] []`, `{"a":{}}`, `[}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		if bytes.Count(text, []byte("["))+bytes.Count(text, []byte("{")) > maxDepth {
			t.Skip()
		}
		var want bytes.Buffer
		valid := json.Compact(&want, text) == nil && utf8.Valid(text)
		if got, _, err := compactJSON(text); (err == nil) != valid || valid && !bytes.Equal(got, want.Bytes()) {
			t.Fatalf("%q gives %q, %v; encoding/json gives %q, %v", text, got, err, want.Bytes(), valid)
		}
	})
}
