package qwp

import (
	"fmt"
	"math"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	q "github.com/topicmesh/topicmesh/transport/qwp/qwptest"
)

var usualLimits = Limits{RecordBytes: 1 << 20, MetaBytes: 16 << 10, TagBytes: 256, NodeBytes: 128}

// collected is each table's records, as a reader is shown them.
type collected struct {
	table   string
	records map[string][]string
}

func (c *collected) Table(name string, _, _ int) { c.table = name }

func (c *collected) Row(r Row) {
	c.records[c.table] = append(c.records[c.table], "{"+string(r.AppendFields(nil))+"}")
}

func decodeAll(t *testing.T, messages ...[]byte) map[string][]string {
	t.Helper()
	d, c := Decoder{Limits: usualLimits}, collected{records: map[string][]string{}}
	for i, message := range messages {
		if _, refusal := d.Decode(message, &c); refusal != nil {
			t.Fatalf("message %d got status %d: %v", i, refusal.Status, refusal)
		}
	}
	return c.records
}

func expect(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func col(name string, kind int, body ...any) q.Column {
	return q.Column{Name: name, Type: kind, Body: q.Bytes(body...)}
}

func one(flags, rows int, columns ...q.Column) []byte {
	return q.Message(flags, 1, q.Table("t", rows, columns...))
}

func TestRecordedMessagesBecomeTheirRecords(t *testing.T) {
	recordings := q.Recordings(t)
	if len(recordings) != 4 {
		t.Fatalf("there are %d recordings", len(recordings))
	}
	for _, r := range recordings {
		got := map[string][]map[string]any{}
		for topic, lines := range decodeAll(t, r.Messages...) {
			var records []map[string]any
			q.Unmarshal(t, []byte("["+strings.Join(lines, ",")+"]"), &records)
			got[topic] = records
		}
		if !reflect.DeepEqual(got, r.Records) {
			t.Errorf("%s:\ngot  %v\nwant %v", r.Name, got, r.Records)
		}
	}
}

func TestEachTypeHasItsFormInJSON(t *testing.T) {
	const least = int64(math.MinInt64)
	for _, c := range []struct {
		name        string
		flags, kind int
		body        []any
		want        []string // "" is a row without the column
	}{
		{"booleans", 0, 1, []any{1, 0b010, 0b10}, []string{"false", "", "true"}},
		{"spare bits of the bitmap", 0, 2, []any{1, 0b11111101, 7}, []string{"", "7"}},
		{"bytes", 0, 2, []any{0, []int8{-128, 127}}, []string{"-128", "127"}},
		{"shorts", 0, 3, []any{0, []int16{math.MinInt16, 5}}, []string{"-32768", "5"}},
		{"ints", 0, 4, []any{0, []int32{math.MinInt32}}, []string{"-2147483648"}},
		{"longs", 0, 5, []any{0, least, int64(math.MaxInt64)}, []string{"-9223372036854775808", "9223372036854775807"}},
		{"floats", 0, 6, []any{0, []float32{0.1, 3e38, float32(math.NaN())}}, []string{"0.1", "3e+38", ""}},
		{"doubles", 0, 7, []any{0, []float64{100, 1e-7, 5e-324, math.Inf(-1)}}, []string{"100", "1e-7", "5e-324", ""}},
		{"a column's own symbols", 0, 9, []any{1, 0b010, 2, "a", "b\t", 1, 0}, []string{`"b\t"`, "", `"a"`}},
		{"microseconds", 0, 10, []any{0, []int64{1_500_000, -1}}, []string{`"1970-01-01T00:00:01.5Z"`, `"1969-12-31T23:59:59.999999Z"`}},
		{"plain nanoseconds", q.Encodings, 16, []any{0, 0, int64(1)}, []string{`"1970-01-01T00:00:00.000000001Z"`}},
		{"one packed time", q.Encodings, 10, []any{0, 1, int64(0)}, []string{`"1970-01-01T00:00:00Z"`}},
		{"no packed time", q.Encodings, 10, []any{1, 1, 1}, []string{""}},
		{"a date has no encoding", q.Encodings, 11, []any{0, int64(86_400_000)}, []string{`"1970-01-02T00:00:00Z"`}},
		{"a null UUID", 0, 12, []any{0, least, least, least, int64(1)}, []string{"", `"00000000-0000-0001-8000-000000000000"`}},
		{"that UUID with a bitmap", 0, 12, []any{1, 0, least, least}, []string{`"80000000-0000-0000-8000-000000000000"`}},
		{"long256", 0, 13, []any{0, [4]int64{}, [4]int64{least, least, least, least}}, []string{`"0x0"`, ""}},
		{"geohashes", 0, 14, []any{0, 5, 31, 255}, []string{`"z"`, ""}},
		{"a geohash in bits", 0, 14, []any{0, 9, uint16(0b000000101)}, []string{`"000000101"`}},
		{"the longest geohash", 0, 14, []any{0, 60, uint64(1), int64(-1)}, []string{`"000000000001"`, ""}},
		{"varchar", 0, 15, []any{0, []uint32{0, 0, 3}, []byte("\x01\\<")}, []string{`""`, `"\u0001\\<"`}},
		{"doubles in arrays", 0, 17, []any{0, 1, int32(2), 1.5, math.NaN(), 1, int32(0)}, []string{"[1.5,null]", "[]"}},
		{"longs in arrays", 0, 18, []any{0, 2, []int32{2, 0}, 3, []int32{2, 1, 1}, []int64{1, -2}}, []string{"[[],[]]", "[[[1]],[[-2]]]"}},
		{"decimal64", 0, 19, []any{0, 2, []int64{0, -100, least}}, []string{`"0.00"`, `"-1.00"`, `"-92233720368547758.08"`}},
		{"decimal128", 0, 20, []any{0, 0, []int64{0, 1}}, []string{`"18446744073709551616"`}},
		{"decimal256", 0, 21, []any{0, 4, []int64{-7, -1, -1, -1}}, []string{`"-0.0007"`}},
		{"chars", 0, 22, []any{0, []uint16{'"', 0, 0xd800}}, []string{`"\""`, "", `"\ud800"`}},
		{"char 0 with a bitmap", 0, 22, []any{1, 0, uint16(0)}, []string{`"\u0000"`}},
		{"binary", 0, 23, []any{0, []uint32{0, 2}, 0xfb, 0xff}, []string{`"+/8="`}},
		{"IPv4", 0, 24, []any{0, []uint32{0xc0000201, 0}}, []string{`"192.0.2.1"`, ""}},
	} {
		t.Run(c.name, func(t *testing.T) {
			var want []string
			for _, value := range c.want {
				if value != "" {
					value = `"v":` + value
				}
				want = append(want, `{"data":{`+value+`}}`)
			}
			expect(t, decodeAll(t, one(c.flags, len(want), col("v", c.kind, c.body...)))["t"], want...)
		})
	}
}

func TestColumnsKeepTheirOrderAndReservedOnesFillFields(t *testing.T) {
	expect(t, decodeAll(t, one(0, 2,
		col("z", 2, 1, 0b10, 1), col("", 11, 1, 0b10, int64(0)), col("$a", 2, 1, 0b10, 2),
		col("$data", 15, 1, 0b01, []uint32{0, 11}, []byte(`[ 1, " " ] `)),
		q.Texts("$meta", "null", `{"k": 1.0}`), q.Texts("$tag", "", "t"), col("$node", 9, 0, 1, "n", 0, 0),
	))["t"],
		`{"$node":"n","data":{"z":1,"timestamp":"1970-01-01T00:00:00Z","$a":2}}`,
		`{"$node":"n","$tag":"t","data":[1," "],"meta":{"k":1.0}}`)
}

func TestTheDictionaryLastsAndOutlivesRefusedRows(t *testing.T) {
	d, c := Decoder{}, collected{records: map[string][]string{}}
	use := func(table string, id int) []byte { return q.Table(table, 1, col("s", 9, 0, id)) }
	for i, step := range []struct {
		message []byte
		want    Status
	}{
		{q.Message(q.Dictionary, 1, 0, 1, "a", use("t", 0)), StatusOK},
		{q.Message(q.Dictionary, 1, 2, 1, "c", use("t", 2)), StatusDictionaryGap},
		{q.Message(q.Dictionary, 1, 1, 1, "b", use("bad name", 1)), StatusUnacceptable},
		{q.Message(q.Dictionary, 2, 2, 0, use("t", 1), use("t", 0)), StatusOK},
		{q.Message(q.Dictionary, 0, 0, 2, "x", 9), StatusMalformed},
		{q.Message(q.Dictionary, 1, 2, 0, use("t", 0)), StatusOK},
		{q.Message(q.Dictionary, 2, 0, 1, "z", use("t", 0), use("t", 1)), StatusOK},
	} {
		if got := statusOf(d.Decode(step.message, &c)); got != step.want {
			t.Fatalf("message %d got status %d, want %d", i, got, step.want)
		}
	}
	var want []string
	for _, symbol := range "abaazb" {
		want = append(want, fmt.Sprintf(`{"data":{"s":"%c"}}`, symbol))
	}
	expect(t, c.records["t"], want...)
}

func statusOf(_ bool, refusal *Error) Status {
	if refusal == nil {
		return StatusOK
	}
	return refusal.Status
}

type discard struct{}

func (discard) Table(string, int, int) {}
func (discard) Row(Row)                {}

func TestBadMessagesAreRefusedWithTheirCause(t *testing.T) {
	good := q.Message(0, 1, q.Data("t", "1"))
	with := func(at int, b byte) []byte { return slices.Replace(slices.Clone(good), at, at+1, b) }
	huge := q.Varint(1 << 62)
	nested := strings.Repeat("[", 513) + strings.Repeat("]", 513)
	var keys []string
	for i := range 65 {
		keys = append(keys, fmt.Sprintf(`"%d":0`, i))
	}
	for status, cases := range map[Status]map[string][]byte{
		StatusMalformed: {
			"ends early":              good[:11],
			"does not start with":     with(0, 'X'),
			"version 2":               with(4, 2),
			"flags 0x02":              with(5, 2),
			"announces a payload":     append(slices.Clone(good), 0),
			"follow the last table":   with(6, 0),
			"cut short":               with(6, 2),
			"columns cannot fit":      q.Message(0, 1, "t", 1, huge),
			"rows cannot fit":         q.Message(0, 1, "t", huge, 1, "v", 1, 0),
			"symbols cannot fit":      q.Message(q.Dictionary, 0, 0, huge),
			"at most 2000000 symbols": q.Message(q.Dictionary, 0, 0, q.Varint(maxSymbols+1), make([]byte, maxSymbols+1)),
			"type 8":                  one(0, 1, col("v", 8, 0, 0)),
			"symbol 1 is not":         one(0, 1, col("v", 9, 0, 1, "a", 1)),
			"encoding 2":              one(q.Encodings, 1, col("v", 10, 0, 2, int64(0))),
			`"p": the message ends`:   one(q.Encodings, 3, col("p", 10, 0, 1, int64(0), int64(0), 0xff)),
			"not 61":                  one(0, 1, col("v", 14, 0, 61, int64(0))),
			"never fall":              one(0, 2, col("v", 15, 0, []uint32{0, 2, 1}, 0, 0)),
			"start at 0":              one(0, 1, col("v", 15, 0, []uint32{1, 1}, 0)),
			"one dimension":           one(0, 1, col("v", 17, 0, 0, 0.0)),
			"length -1":               one(0, 1, col("v", 17, 0, 1, int32(-1))),
			`"a": the message ends`:   one(0, 1, col("a", 17, 0, 3, []int32{1 << 30, 1 << 30, 16})),
			`table "u"`:               q.Message(0, 2, q.Data("t", "not JSON"), q.Table("u", 1, col("v", 5, 0))),
		},
		StatusUnacceptable: {
			"starts with a letter":     q.Message(0, 1, q.Data("-t", "1")),
			"1 to 255 characters":      q.Message(0, 1, q.Data("", "1")),
			"row 1: data is not JSON":  q.Message(0, 1, q.Data("t", "1", "{")),
			"data is empty":            q.Message(0, 1, q.Data("t", "")),
			"data is not UTF-8":        q.Message(0, 1, q.Data("t", "\"\xff\"")),
			"deeper than 512":          q.Message(0, 1, q.Data("t", nested)),
			"more than 1048576 bytes":  one(0, 1, q.Texts("v", strings.Repeat("x", 1<<20))),
			"data and meta hold":       one(0, 1, col("v", 18, 0, 2, []int32{math.MaxInt32, 0})),
			"no ordinary column":       one(0, 1, q.Texts("$data", "1"), q.Texts("v", "")),
			"must be a varchar":        one(0, 1, col("$tag", 2, 0, 1)),
			"two columns":              one(0, 1, q.Texts("timestamp", ""), col("", 10, 0, int64(0))),
			`"v" is not UTF-8`:         one(0, 1, q.Texts("v", "\xff")),
			"the name of column":       one(0, 1, q.Texts("\xff", "")),
			"tag is longer":            one(0, 1, q.Texts("$tag", strings.Repeat("x", 257))),
			"node is longer":           one(0, 1, q.Texts("$node", strings.Repeat("x", 129))),
			"must be a JSON object":    one(0, 1, q.Texts("$meta", "[]")),
			"more than 64 keys":        one(0, 1, q.Texts("$meta", "{"+strings.Join(keys, ",")+"}")),
			"meta is longer":           one(0, 1, q.Texts("$meta", `{"k":"`+strings.Repeat("x", 16<<10)+`"}`)),
			"at most 1000000 rows":     q.Message(0, 2, q.Table("t", 1), q.Table("t", MaxRows)),
			"the most is 2048":         one(0, 0, slices.Repeat([]q.Column{col("v", 2, 0)}, 2049)...),
			"expands to more than 671": one(0, 65, col("$data", 9, 0, 1, `"`+strings.Repeat("x", 1<<20-2)+`"`, make([]byte, 65))),
		},
	} {
		for words, message := range cases {
			_, refusal := (&Decoder{Limits: usualLimits}).Decode(message, discard{})
			if refusal == nil || refusal.Status != status || !strings.Contains(refusal.Text, words) {
				t.Errorf("got %#v, want status %d and %q", refusal, status, words)
			}
		}
	}
}

func TestACountThatTheMessageCannotBackAllocatesNothing(t *testing.T) {
	for name, message := range map[string][]byte{
		"tables":           q.Message(0, 65535, q.Data("t", "1")),
		"columns":          q.Message(0, 1, "t", 1, q.Varint(2048)),
		"rows":             q.Message(0, 1, q.Table("t", MaxRows, col("v", 5, 0))),
		"texts":            q.Message(0, 1, q.Table("t", MaxRows, col("v", 15, 0))),
		"timestamps":       q.Message(q.Encodings, 1, q.Table("t", MaxRows, col("v", 10, 0, 1, int64(0), int64(0)))),
		"symbols":          q.Message(q.Dictionary, 0, 0, q.Varint(maxSymbols)),
		"a column's own":   one(0, 1, col("v", 9, 0, q.Varint(maxSymbols))),
		"a name's bytes":   q.Message(0, 1, q.Varint(1<<30)),
		"array's elements": one(0, 1, col("v", 17, 0, 1, int32(1<<24))),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, refusal := (&Decoder{Limits: usualLimits}).Decode(message, discard{})
		runtime.ReadMemStats(&after)
		if spent := after.TotalAlloc - before.TotalAlloc; refusal == nil || spent > 64<<10 {
			t.Errorf("a count of %s cost %d bytes, and gave %v", name, spent, refusal)
		}
	}
}

func TestTheSymbolsOfAConnectionAreBoundedInBytes(t *testing.T) {
	var d Decoder
	symbol := strings.Repeat("x", 13<<20)
	for step, id := range []int{0, 1, 2, 3, 3, 4} {
		got := statusOf(d.Decode(q.Message(q.Dictionary, 0, id, 1, symbol), discard{}))
		if (got == StatusMalformed) != (id == 4) {
			t.Fatalf("step %d got status %d", step, got)
		}
	}
}
