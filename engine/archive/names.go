package archive

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/topicmesh/topicmesh/engine/record"
)

const (
	claimsFolder  = "claims"
	packsFolder   = "packs"
	ledgersFolder = "ledgers"
)

// PackID names a pack. A writer's packs are a stream of their own, so that a
// record.Set can name many of them in a few bytes.
type PackID struct {
	Writer record.StreamID
	Number record.Position
}

// FirstPack starts a new writer.
func FirstPack() PackID { return PackID{record.NewID[record.StreamID](), 1} }

// Next is the same writer's next pack.
func (id PackID) Next() PackID { return PackID{id.Writer, id.Number + 1} }

// Name is the pack's name in the store.
func (id PackID) Name() string { return fmt.Sprintf("%s/%s-%012d", packsFolder, id.Writer, id.Number) }

func parsePackID(name string) (id PackID, ok bool) {
	writer, number, _ := strings.Cut(strings.TrimPrefix(name, packsFolder+"/"), "-")
	id.Writer, _ = record.ParseID[record.StreamID](writer)
	n, _ := strconv.ParseUint(number, 10, 40)
	id.Number = record.Position(n)
	return id, id.Writer != 0 && id.Number != 0 && id.Name() == name
}

func (id PackID) in(set record.Set) bool { return set[id.Writer].Has(id.Number) }

func setOf(ids []PackID) record.Set {
	sets := make([]record.Set, len(ids))
	for i, id := range ids {
		sets[i] = record.Set{id.Writer: {{After: id.Number - 1, Last: id.Number}}}
	}
	return record.UnionOf(sets)
}

func claimName(epoch int) string { return fmt.Sprintf("%s/%06d", claimsFolder, epoch) }

func parseEpoch(name string) (epoch int, ok bool) {
	n, _ := strconv.ParseUint(strings.TrimPrefix(name, claimsFolder+"/"), 10, 16)
	return int(n), n > 0 && claimName(int(n)) == name
}

func newLedgerName() string {
	return fmt.Sprintf("%s/%s-a", ledgersFolder, record.NewID[record.StreamID]())
}

// otherCopy returns the name of a ledger's other copy, or "" if name is no ledger's.
func otherCopy(name string) string {
	id, suffix, _ := strings.Cut(strings.TrimPrefix(name, ledgersFolder+"/"), "-")
	other, known := map[string]string{"a": "b", "b": "a"}[suffix]
	if _, err := record.ParseID[record.StreamID](id); err != nil || !known {
		return ""
	}
	return fmt.Sprintf("%s/%s-%s", ledgersFolder, id, other)
}
