package qwp

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	q "github.com/topicmesh/topicmesh/transport/qwp/qwptest"
)

func TestBuiltMessagesDecodeToTheirRowsAndKeepTheirBound(t *testing.T) {
	const seed = 7
	t.Log("seed", seed)
	random := rand.New(rand.NewPCG(seed, 0))
	table := strings.Repeat("t", maxNameBytes)
	var b Builder
	for range 300 {
		b.Reset()
		var want []string
		bound, odds := MessageOverhead, 1+random.IntN(9)
		sometimes := func(text string) []byte { return []byte(text)[:len(text)*(1-min(random.IntN(odds), 1))] }
		for i := range random.IntN(40) {
			row := Row{Data: fmt.Append(nil, i), Tag: sometimes("tag"), Node: sometimes("né"), Meta: sometimes(`{"a":1}`)}
			b.Add(row)
			want, bound = append(want, "{"+string(row.AppendFields(nil))+"}"), bound+RowBytes(row)
		}
		message := b.AppendMessage([]byte("x"), table)[1:]
		if len(message) > bound {
			t.Fatalf("the message has %d bytes, and its bound is %d", len(message), bound)
		}
		expect(t, decodeAll(t, message)[table], want...)
	}
}

func TestRepliesHaveTheirDocumentedBytes(t *testing.T) {
	for _, c := range []struct {
		reply Reply
		want  []byte
	}{
		{Reply{Message: 3, Topics: []TopicSeq{{"ab", 9}}}, q.Bytes(0, int64(3), uint16(1), uint16(2), []byte("ab"), int64(9))},
		{Reply{Status: StatusDurable, Topics: []TopicSeq{{"a", 9}}}, q.Bytes(2, uint16(1), uint16(1), []byte("a"), int64(9))},
		{Reply{Status: StatusForbidden, Message: 1, Text: "no"}, q.Bytes(8, int64(1), uint16(2), []byte("no"))},
	} {
		if got := c.reply.Append(nil); string(got) != string(c.want) {
			t.Errorf("%+v is %x, want %x", c.reply, got, c.want)
		}
		if got, err := ParseReply(c.want); err != nil || !reflect.DeepEqual(got, c.reply) {
			t.Errorf("%x is %+v, %v", c.want, got, err)
		}
		for end := range c.want {
			if _, err := ParseReply(c.want[:end]); err == nil {
				t.Errorf("%x passes for a reply", c.want[:end])
			}
		}
	}
}

func builtMessage(rows int) []byte {
	var b Builder
	for i := range rows {
		b.Add(Row{Data: fmt.Appendf(nil, `{"id":%d,"sku":"A-7","price":12.5,"note":"%s"}`, i, strings.Repeat("x", 50))})
	}
	return b.AppendMessage(nil, "orders")
}

func TestDecodingOurOwnMessagesAllocatesNothingForARow(t *testing.T) {
	d := Decoder{Limits: usualLimits}
	allocations := func(message []byte) float64 {
		return testing.AllocsPerRun(5, func() { _, _ = d.Decode(message, discard{}) })
	}
	if few, many := allocations(builtMessage(1)), allocations(builtMessage(1000)); many > few {
		t.Errorf("1 row takes %v allocations, and 1000 take %v", few, many)
	}
}

func BenchmarkDecodeOwnMessage(b *testing.B) {
	d, message := Decoder{Limits: usualLimits}, builtMessage(1000)
	b.SetBytes(int64(len(message)))
	for b.Loop() {
		if _, refusal := d.Decode(message, discard{}); refusal != nil {
			b.Fatal(refusal)
		}
	}
}
