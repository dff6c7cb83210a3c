package parse

import (
	"bytes"
	"encoding/json"
	"errors"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/topicmesh/topicmesh/engine/record"
)

// FuzzAppend compares the parser with encoding/json. Each input is tried as a
// value, which tests the grammar, and as a whole body, which tests the fields.
func FuzzAppend(f *testing.F) {
	for _, bodies := range []map[string]string{accepted, refused} {
		for body := range bodies {
			f.Add([]byte(body))
		}
	}
	f.Add([]byte(`{"records":[{"data":[],"meta":{"a":1}}],"idempotency_key":"k","ack":"local","ack_timeout_ms":5,` +
		`"create":false,"disable_backpressure":true,"config":{"ttl_ms": 1},"$node":"n"}`))
	f.Fuzz(func(t *testing.T, input []byte) {
		compareValue(t, input)
		compareBody(t, input)
		compareRereading(t, input)
	})
}

func compareValue(t *testing.T, input []byte) {
	s := scanner{body: bytes.Clone(input)}
	v, _, err := s.value()
	s.peek()
	got, want := err == nil && s.at == len(input), wellFormed(input) && depthOf(input) <= maxDepth
	if got != want {
		t.Fatalf("valid is %v (%v), want %v", got, err, want)
	}
	if got && !bytes.Equal(s.bytes(v), compact(input)) {
		t.Fatalf("compacted to %s", s.bytes(v))
	}
}

func compareBody(t *testing.T, input []byte) {
	a, err := ReadAppend(bytes.Clone(input), testLimits)
	text := bytes.TrimPrefix(input, byteOrderMark)
	syntax, isSyntax := errors.AsType[*SyntaxError](err)
	switch {
	case isSyntax && (syntax.Offset < 0 || syntax.Offset > len(input)):
		t.Fatalf("the offset is outside the body: %v", err)
	case !wellFormed(text):
		if err == nil {
			t.Fatal("bad JSON was accepted")
		}
		return
	case depthOf(text) > maxDepth:
		return // the limit counts from each field, and compareValue has tested it
	case isSyntax:
		t.Fatalf("good JSON was called bad: %v", err)
	}
	var m model
	want := m.append(text)
	if (err != nil) != m.refused {
		t.Fatalf("got %v, but the model's refusal is %v", err, m.refused)
	}
	if err != nil {
		return
	}
	defer a.Release()
	records := a.Records()
	got := outcome{a.Key, a.Ack, string(a.Config), showAll(records), a.Create, a.DisableBackpressure, a.AckTimeoutMs}
	if got != want {
		t.Fatalf("got %+v, want %+v", got, want)
	}
	if int64(records.Footprint()) != a.Footprint() {
		t.Fatalf("the records take %d bytes, not the %d foretold", records.Footprint(), a.Footprint())
	}
}

// compareRereading checks that Fields leaves a body that can be read again.
func compareRereading(t *testing.T, input []byte) {
	body := bytes.Clone(input)
	if Fields(body, func(_, _ []byte) error { return nil }) != nil {
		return
	}
	before, after := bytes.TrimPrefix(input, byteOrderMark), bytes.TrimPrefix(body, byteOrderMark)
	if !json.Valid(after) || !bytes.Equal(compact(after), compact(before)) {
		t.Fatalf("the body was left as %s", body)
	}
}

func wellFormed(text []byte) bool { return json.Valid(text) && utf8.Valid(text) }

func compact(text []byte) []byte {
	var out bytes.Buffer
	_ = json.Compact(&out, text) // text is valid or empty
	return out.Bytes()
}

func depthOf(text []byte) (deepest int) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	for depth := 0; ; deepest = max(deepest, depth) {
		token, err := decoder.Token()
		switch {
		case err != nil:
			return deepest
		case token == json.Delim('{') || token == json.Delim('['):
			depth++
		case token == json.Delim('}') || token == json.Delim(']'):
			depth--
		}
	}
}

type outcome struct {
	key, ack, config, records string
	create, wait              bool
	ackTimeoutMs              uint64
}

// model reads well-formed JSON as an append, slowly, with encoding/json.
type model struct{ refused bool }

func (m *model) require(ok bool) { m.refused = m.refused || !ok }

func (m *model) decode(text []byte, into any) {
	m.require(text == nil || json.Unmarshal(text, into) == nil)
}

func (m *model) object(text []byte, known string) (fields map[string][]byte, keys int) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	if token, _ := decoder.Token(); token != json.Delim('{') {
		m.refused = true
		return nil, 0
	}
	fields = map[string][]byte{}
	for ; decoder.More(); keys++ {
		token, _ := decoder.Token()
		var value json.RawMessage
		m.require(decoder.Decode(&value) == nil)
		for name := range strings.FieldsSeq(known) {
			if name == token {
				m.require(fields[name] == nil)
				fields[name] = compact(value)
			}
		}
	}
	return fields, keys
}

// escapes matches each escape in turn, and captures a surrogate with no partner.
var escapes = regexp.MustCompile(`\\u[dD][89abAB]..\\u[dD][c-fC-F]..|(\\u[dD][89a-fA-F]..)|\\.`)

// text returns the first of the values that is not empty.
func (m *model) text(most int64, values ...[]byte) (first string) {
	for _, value := range values {
		var text string
		m.decode(value, &text)
		m.require(int64(len(text)) <= most)
		for _, escape := range escapes.FindAllSubmatch(value, -1) {
			m.require(escape[1] == nil)
		}
		if first == "" {
			first = text
		}
	}
	return first
}

func (m *model) optionalObject(text []byte) (object []byte, keys int) {
	if text == nil || string(text) == "null" {
		return nil, 0
	}
	_, keys = m.object(text, "")
	return text, keys
}

func (m *model) append(text []byte) outcome {
	top, _ := m.object(text, "records node $node idempotency_key ack ack_timeout_ms create disable_backpressure config")
	config, _ := m.optionalObject(top["config"])
	out := outcome{
		key: m.text(longestWord, top["idempotency_key"]), ack: m.text(longestWord, top["ack"]),
		config: string(config), create: true,
	}
	m.decode(top["create"], &out.create)
	m.decode(top["disable_backpressure"], &out.wait)
	m.decode(top["ack_timeout_ms"], &out.ackTimeoutMs)

	var list []json.RawMessage
	m.decode(top["records"], &list)
	m.require(len(list) > 0 && len(list) <= testLimits.BatchRecords)
	var records record.Records
	for _, item := range list {
		fields, _ := m.object(item, "data meta tag $tag node $node")
		meta, keys := m.optionalObject(fields["meta"])
		r := record.Record{
			Node: []byte(m.text(testLimits.NodeBytes, fields["node"], fields["$node"], top["node"], top["$node"])),
			Tag:  []byte(m.text(testLimits.TagBytes, fields["tag"], fields["$tag"])),
			Meta: meta, Data: fields["data"],
		}
		m.require(r.Data != nil && r.Size() <= testLimits.RecordBytes)
		m.require(keys <= maxMetaKeys && int64(len(meta)) <= testLimits.MetaBytes)
		records.Add(r)
	}
	out.records = showAll(records)
	return out
}
