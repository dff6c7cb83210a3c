package client

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"testing"
)

var awkwardValues = []string{
	`null`, `-1.50e+3`, `""`, `"\\"`, `"\""`, `"\\\"}"`, `[]`, `{}`, `{"a":"}"}`, `{"a":"{"}`, `{"\"":{"\\":"\\\\"},"b":"\"}{"}`,
	`[[],["]",["\"["]],{"a":[1]}]`, `{ "a" : [ 1 , {"b":{}} ] }`, `{"cursor":"x","caught_up":false}`, `"\u005c"`,
}

// FuzzScan holds the scanner against encoding/json, and sees that no reply can crash it.
func FuzzScan(f *testing.F) {
	for _, value := range awkwardValues {
		f.Add([]byte(value))
	}
	f.Add([]byte(`1},{"data":2`))
	f.Add([]byte(`{"op":"record","records":[{"$seq":1,"$origin":{"id":"a","ts":1},"data":1}],"claimed":[{"lease_id":"l"}]}`))
	f.Fuzz(func(t *testing.T, value []byte) {
		answer := reply{body: value}
		_, _ = scanPage(answer, 0)
		_, _ = scanEvent(answer, 0)
		_, _ = scanClaimed(answer, "w", 1)
		_, _ = scanAppended(answer)

		body, err := appendBody([]Record{{Data: value}, {Data: []byte("2")}}, &AppendOptions{})
		if valid := json.Valid(value); valid != (err == nil && json.Valid(body)) {
			t.Fatalf("%q is valid: %v, but makes the body %q, %v", value, valid, body, err)
		} else if !valid {
			return
		}
		page, err := scanPage(reply{body: fmt.Appendf(nil, `{"records":[{"data":%s,"meta":%[1]s},{"data":2}],"new":%[1]s,"cursor":"c"}`, value)}, 0)
		if value = bytes.TrimSpace(value); err != nil || len(page.Records) != 2 || page.Cursor != "c" ||
			!bytes.Equal(page.Records[0].Data, value) || !bytes.Equal(page.Records[0].Meta, value) {
			t.Fatalf("%q was read as %+v, %v", value, page, err)
		}
	})
}

func samplePage(records int) []byte {
	random, body := rand.New(rand.NewPCG(1, 2)), []byte(`{"topic":"t","records":[`)
	for i := range records {
		body = fmt.Appendf(body, `{"$seq":%d,"$ts":1767225600000,"data":{"id":"%016x","kind":"order.paid","user":{"id":%d,"country":"NL"},`+
			`"items":[{"sku":"A-%d","count":2,"price":12.5}],"total":%.2f,"currency":"EUR","agent":"Mozilla/5.0 (X11; Linux x86_64)","trace":"%016x%016x"}},`,
			i+1, random.Uint64(), random.Uint32(), random.IntN(999), 100*random.Float64(), random.Uint64(), random.Uint64())
	}
	return append(body[:len(body)-1], `],"next_from_seq":9,"head_seq":10,"caught_up":false,"tombstone":null,"cursor":"c"}`...)
}

func TestAReplyThatIsCutShortIsNeverTakenForWhole(t *testing.T) {
	body := samplePage(2)
	for end := range len(body) {
		if page, err := scanPage(reply{body: body[:end]}, 0); err == nil {
			t.Fatalf("%s was read as %+v", body[:end], page)
		}
	}
}

func TestAppendingToOneRecordsDataLeavesTheNextAlone(t *testing.T) {
	page, err := scanPage(reply{body: samplePage(2)}, 0)
	if err != nil {
		t.Fatal(err)
	}
	next := string(page.Records[1].Data)
	if _ = append(page.Records[0].Data, make([]byte, 100)...); string(page.Records[1].Data) != next {
		t.Fatalf("the next record is now %q", page.Records[1].Data)
	}
}

func BenchmarkScanPage(b *testing.B) {
	body := samplePage(1000)
	b.SetBytes(int64(len(body)))
	b.ReportAllocs()
	for b.Loop() {
		if _, err := scanPage(reply{body: body}, 0); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkAppendBody(b *testing.B) {
	page, err := scanPage(reply{body: samplePage(100)}, 0)
	if err != nil {
		b.Fatal(err)
	}
	b.ReportAllocs()
	for b.Loop() {
		if _, err = appendBody(page.Records, &AppendOptions{}); err != nil {
			b.Fatal(err)
		}
	}
}
