package parse

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/engine/record"
)

var testLimits = Limits{BatchRecords: 4, RecordBytes: 2000, MetaBytes: 1000, TagBytes: 8, NodeBytes: 6}

func show(r record.Record) string { return fmt.Sprintf("%s|%s|%s|%s", r.Node, r.Tag, r.Meta, r.Data) }

func showAll(records record.Records) string {
	var shown []string
	for _, r := range records.All() {
		shown = append(shown, show(r))
	}
	return strings.Join(shown, " ; ")
}

func withData(data string) string { return `{"records":[{"data":` + data + `}]}` }

func nested(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }

func metaWithKeys(n int) string {
	return `{"records":[{"data":1,"meta":{` + strings.Repeat(`"k":{"a":1},`, n-1) + `"k":0}}]}`
}

// accepted maps bodies to their records, each as node|tag|meta|data.
var accepted = map[string]string{
	withData(`null`): `|||null`,
	withData(" { \"b\" : [ 1.50 , -0E+2 , { } ] ,\r\n\t\"a\" : \" \\u00e9 \\/ é\" } "): `|||{"b":[1.50,-0E+2,{}],"a":" \u00e9 \/ é"}`,
	withData(`123456789012345678901234567890`):                                         `|||123456789012345678901234567890`,
	withData(`"\ud800"`):       `|||"\ud800"`,
	withData(nested(maxDepth)): `|||` + nested(maxDepth),

	"\ufeff " + withData(`1`) + "\r\n":                                     `|||1`,
	`{"records":[{"data":1},{"data":2,"node":"own"}],"node":"batch"}`:      `batch|||1 ; own|||2`,
	`{"records":[{"$seq":4,"$ts":5,"$node":"n","$tag":"t","data":1}]}`:     `n|t||1`,
	`{"records":[{"node":"new","$node":"old","data":1}]}`:                  `new|||1`,
	`{"records":[{"d\u0061ta":1,"tag":"\ud83d\ude00\n","meta":{ }}]}`:      "|😀\n|{}|1",
	`{"records":[{"data":1,"tag":null,"node":"","meta":null}],"node":"b"}`: `b|||1`,
	`{"records":[{"data":1,"tag":"12345678","node":"\u00312345\u0036"}]}`:  `123456|12345678||1`,
	`{"other":[{"records":1}],"records":[{"Data":2,"data":1}]}`:            `|||1`,
}

func TestBodiesBecomeCompactRecords(t *testing.T) {
	for body, want := range accepted {
		a, err := ReadAppend([]byte(body), testLimits)
		if err != nil {
			t.Errorf("%s: %v", body, err)
			continue
		}
		if got := showAll(a.Records()); got != want {
			t.Errorf("%s gave %s, want %s", body, got, want)
		}
		a.Release()
	}
}

// refused maps bodies to a part of their error.
var refused = map[string]string{
	``:                             "offset 0: the body ends early",
	`{"records":[{"data":"ab`:      "offset 23: the body ends early",
	withData(`{"a":1,}`):           "offset 27: found '}', expected a field name",
	withData(`[1 , 2 3]`):          "offset 27: found '3', expected a comma or ']'",
	withData(`{"a" 1}`):            "expected a colon",
	withData(`[1}`):                "expected a comma or ']'",
	withData(`NaN`):                "offset 20: found 'N', expected a value",
	withData(`nul`):                "true, false or null",
	withData(`007`):                "needless 0",
	withData(`-`):                  "after the minus sign",
	withData(`1.`):                 "after the decimal point",
	withData(`1e+`):                "in the exponent",
	withData(`/* c */ 1`):          "no comments",
	withData(`"C:\data"`):          "offset 23: a backslash",
	withData(`"\u12g4"`):           "a backslash",
	withData("\"a\nb\""):           `offset 22: a string holds a raw control character; write it as \u000a`,
	withData("\"caf\xe9\""):        "offset 24: byte 0xE9 is not valid UTF-8",
	withData("\"\xed\xa0\x80\""):   "not valid UTF-8",
	withData(nested(maxDepth + 1)): "offset 532: nesting is deeper than 512",
	withData(`1`) + withData(`2`):  "offset 24: found '{', expected the end of the body",
	"\ufeff{x":                     "offset 4",
	"\xff\xfe{\x00}\x00":           "UTF-16",
	"\x00{\x00}":                   "UTF-16",
	"{\x00\x00\x00}\x00\x00\x00":   "UTF-32",
	"\x1f\x8b\x08\x00":             "Content-Encoding: gzip",

	`[{"data":1}]`:                      "the body must be an object",
	`{}`:                                "records must hold at least one",
	`{"records":[]}`:                    "records must hold at least one",
	`{"records":{}}`:                    "records must be an array",
	`{"records":[{"data":1},2]}`:        "records[1] must be an object",
	`{"records":[{"tag":"t"}]}`:         "records[0].data is required",
	`{"records":[{"data":1,"data":2}]}`: "records[0].data is given twice",
	`{"records":[{"data":1}],"records":[{"data":2}]}`: "records is given twice",
	`{"records":[{"data":1,"meta":[]}]}`:              "records[0].meta must be an object",
	`{"records":[{"data":1,"tag":7}]}`:                "records[0].tag must be a string",
	`{"idempotency_key":"\ud800"}`:                    "half of a surrogate pair",
	`{"create":"no"}`:                                 "create must be true or false",
	`{"config":1}`:                                    "config must be an object",
	`{"ack_timeout_ms":-1}`:                           "ack_timeout_ms must be a whole number",

	`{"records":[` + strings.Repeat(`{"data":1},`, 4) + `{ the rest is never read`: "at most 4 records",
	withData(`"` + strings.Repeat("x", 1999) + `"`):                                "records[0] holds more than 2000 bytes",
	`{"records":[{"meta":{"k":"` + strings.Repeat("x", 993) + `"}}]}`:              "records[0].meta is longer than 1000 bytes",
	`{"ack":"` + strings.Repeat("x", longestWord+1) + `"}`:                         "ack is far too long",

	metaWithKeys(65):                     "records[0].meta has more than 64 keys",
	`{"records":[{"$tag":"ééééé"}]}`:     "records[0].$tag is longer than 8 bytes",
	`{"records":[{"node":"1234567"}]}`:   "records[0].node is longer than 6 bytes",
	`{"node":"1234567","records":[{}]}`:  "node is longer than 6 bytes",
	`{"$node":"1234567","records":[{}]}`: "$node is longer than 6 bytes",
}

func TestRefusalsNameTheCauseAndThePlace(t *testing.T) {
	for body, want := range refused {
		if _, err := ReadAppend([]byte(body), testLimits); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80q gave %v, want %s", body, err, want)
		}
	}
}

func TestALimitRefusesBeforeAnythingLargeIsAllocated(t *testing.T) {
	huge := strings.Repeat("x", 4<<20)
	for limit, body := range map[Limit]string{
		MaxBatchRecords: `{"records":[` + strings.Repeat(`{"data":1},`, 400_000) + `]}`,
		MaxRecordBytes:  `{"records":[{"data":"` + huge + `"}]}`,
		MaxMetaBytes:    `{"records":[{"data":1,"meta":{"k":"` + huge + `"}}]}`,
		MaxTagBytes:     `{"records":[{"data":1,"tag":"\n` + huge + `"}]}`,
		MaxNodeBytes:    `{"node":"` + huge + `","records":[{"data":1}]}`,
	} {
		var before, after runtime.MemStats
		text := []byte(body)
		runtime.ReadMemStats(&before)
		_, err := ReadAppend(text, testLimits)
		runtime.ReadMemStats(&after)
		passed, ok := errors.AsType[*LimitError](err)
		if spent := after.TotalAlloc - before.TotalAlloc; !ok || passed.Limit != limit || spent > 256<<10 {
			t.Errorf("%s gave %v after allocating %d bytes", limit, err, spent)
		}
	}
}

func TestOnlyTheOutermostKeysOfMetaCount(t *testing.T) {
	if _, err := ReadAppend([]byte(metaWithKeys(64)), testLimits); err != nil {
		t.Fatal(err)
	}
}

// The scanner takes eight bytes at a time, so each byte is tried in each lane.
func TestEveryByteIsJudgedAlikeAnywhereInAString(t *testing.T) {
	for c := range 256 {
		for before := range 17 {
			text := `"` + strings.Repeat("a", before) + string([]byte{byte(c)}) + `zzzzzzzzz"`
			_, err := ReadAppend([]byte(withData(text)), testLimits)
			_, bad := errors.AsType[*SyntaxError](err)
			if want := c < ' ' || c == '"' || c == '\\' || c >= 0x80; bad != want {
				t.Fatalf("byte %#x after %d others: %v", c, before, err)
			}
		}
	}
}

func TestAWishToWaitIsSeenOnlyWhereTheOpeningShowsIt(t *testing.T) {
	for opening, want := range map[string]bool{
		`{"config":{ }, "disable_backpressure": true, "records":[{"da`: true,
		`{"disable_backpressure":false,"records":[`:                    false,
		`{"records":[{"data":{"disable_backpressure":true}},`:          false,
		``: false,
	} {
		given := []byte(opening)
		if got := AsksToWait(given); got != want || string(given) != opening {
			t.Errorf("%s gave %v and became %s", opening, got, given)
		}
	}
}

// events is an append of n records of about 256 bytes that differ as real ones do.
func events(n int, comma, colon string) []byte {
	random := rand.New(rand.NewPCG(1, 2))
	records := make([]string, n)
	for i := range records {
		records[i] = fmt.Sprintf(`{"tag":"order:%d","data":{"id":"%016x","ts":%d,"type":"payment.captured",`+
			`"amount":%d.%02d,"currency":"EUR","live":true,"customer":{"id":%d,"email":"user%d@example.com"},`+
			`"items":[{"sku":"A-%d","qty":%d},{"sku":"B-%d","qty":1}],"note":"%s"}}`,
			i, random.Uint64(), 1_700_000_000_000+i, random.IntN(900), random.IntN(100), random.IntN(1e6),
			random.IntN(1e5), random.IntN(1e3), random.IntN(9), random.IntN(1e3), strings.Repeat("n", 10+random.IntN(24)))
	}
	body := `{"records":[` + strings.Join(records, ",") + `],"node":"till-1"}`
	return []byte(strings.NewReplacer(`,`, comma, `":`, `"`+colon).Replace(body))
}

func BenchmarkAppend(b *testing.B) {
	const count = 100
	for name, sent := range map[string][]byte{"compact": events(count, ",", ":"), "spaced": events(count, ", ", ": ")} {
		b.Run(name, func(b *testing.B) {
			body := make([]byte, len(sent))
			b.SetBytes(int64(len(sent)))
			b.ReportAllocs()
			var size int64
			for b.Loop() {
				copy(body, sent)
				a, err := ReadAppend(body, Limits{})
				if err != nil {
					b.Fatal(err)
				}
				size = a.Records().Size()
				a.Release()
			}
			b.ReportMetric(float64(b.N*count)/b.Elapsed().Seconds(), "records/s")
			b.ReportMetric(float64(size)/count, "B/record")
		})
	}
}
