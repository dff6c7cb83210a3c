package watch

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/zeebo/xxh3"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

// An event's id takes one of two forms, in URL-safe text:
//
//	p.<check>.<place>.<place>...   the place in each of the session's topics
//	t.<trail>.<number>             a token, where the first would be too long
//
// The check is a hash of the wid and the places. A place is a cursor, or empty for
// the topic's start in the session, or "~" once the topic has ended, or
// <cursor>~<seq>~<member>.
const (
	placesForm = "p."
	tokenForm  = "t."
	maxIDBytes = 4<<10 - 1
	checkBytes = 8
)

// The ways in which an id is refused.
var (
	ErrBadID     = errors.New("the Last-Event-ID is damaged, or is from another watch")
	ErrUnknownID = errors.New("this node does not know the Last-Event-ID: the ids of a watch this wide work only on the node that gave them, " +
		"and only the recent ones; start a new watch")
)

func spell(p Place, topic *Topic) string {
	switch {
	case p == topic.Start:
		return ""
	case p.Ended:
		return "~"
	case p.Seq == 0 && p.Cursor != "":
		return p.Cursor
	default:
		return p.Cursor + "~" + strconv.FormatUint(uint64(p.Seq), 10) + "~" + p.Member.String()
	}
}

func parsePlace(text string, topic *Topic) (p Place, err error) {
	switch parts := strings.Split(text, "~"); {
	case text == "":
		return topic.Start, nil
	case text == "~":
		return Place{Ended: true}, nil
	case len(parts) == 3:
		seq, badSeq := strconv.ParseUint(parts[1], 10, 64)
		member, badMember := record.ParseID[record.MemberID](parts[2])
		p, err = Place{Cursor: parts[0], Seq: record.Seq(seq), Member: member}, errors.Join(badSeq, badMember)
	default:
		p.Cursor = text
	}
	if err == nil && p.Cursor != "" {
		_, err = engine.ParseCursor(p.Cursor)
	}
	return p, err
}

func checkOf(wid, places string) string {
	const digits = 1 << (4 * checkBytes) // a leading 1 keeps the zeros
	return strconv.FormatUint(xxh3.HashStringSeed(places, xxh3.HashString(wid))%digits+digits, 16)[1:]
}

func (d *Definition) parsePlaces(id string) ([]Place, error) {
	check, joined, _ := strings.Cut(strings.TrimPrefix(id, placesForm), ".")
	texts := strings.Split(joined, ".")
	if check != checkOf(d.WID, joined) || len(texts) != len(d.Topics) {
		return nil, ErrBadID
	}
	places := make([]Place, len(texts))
	for i, text := range texts {
		var err error
		if places[i], err = parsePlace(text, &d.Topics[i]); err != nil {
			return nil, ErrBadID
		}
	}
	return places, nil
}

// parseSeqs reads the other thing that a client may resume from: a JSON object of
// topics and this node's seqs, in base64url.
func parseSeqs(id string) (seqs map[string]record.Seq, err error) {
	text, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(id, "="))
	if err != nil || json.Unmarshal(text, &seqs) != nil || seqs == nil {
		return nil, ErrBadID
	}
	return seqs, nil
}

// A trail remembers enough moves for the events that may be on their way to the
// client, within a bound for all trails together.
const (
	longestTrail  = 1 << 16
	shortestTrail = 64
	allTrails     = 1 << 18
)

// trail is the places of one stream, and the ids that stand for them.
type trail struct {
	definition *Definition
	places     []Place
	spelt      []string
	length     int // of the id in its first form

	// Once the id has grown too long, the trail has a name and keeps its moves.
	name  string
	count uint64 // of moves
	undo  []move // the places that the latest moves left, oldest first
	kept  *atomic.Int64
}

type move struct {
	topic int
	place Place
}

func newTrail(d *Definition, places []Place, kept *atomic.Int64) *trail {
	t := &trail{definition: d, places: slices.Clone(places), length: len(placesForm) + checkBytes, kept: kept}
	for i, p := range places {
		t.spelt = append(t.spelt, spell(p, &d.Topics[i]))
		t.length += 1 + len(t.spelt[i])
	}
	return t
}

// advance moves one topic on, and returns the id of the result.
func (t *trail) advance(topic *Topic, to Place) string {
	i, text := topic.Index, spell(to, topic)
	if t.length += len(text) - len(t.spelt[i]); t.length > maxIDBytes && t.name == "" {
		t.name = rand.Text()
	}
	from := t.places[i]
	t.places[i], t.spelt[i] = to, text
	if t.name == "" {
		joined := strings.Join(t.spelt, ".")
		return placesForm + checkOf(t.definition.WID, joined) + "." + joined
	}
	t.undo, t.count = append(t.undo, move{i, from}), t.count+1
	t.kept.Add(1)
	// Dropping two for one lets a long trail make room for those that came later.
	for range 2 {
		if len(t.undo) > longestTrail || len(t.undo) > shortestTrail && t.kept.Load() > allTrails {
			t.undo[0], t.undo = move{}, t.undo[1:]
			t.kept.Add(-1)
		}
	}
	return tokenForm + t.name + "." + strconv.FormatUint(t.count, 10)
}

// rewind returns the places that one of the trail's tokens stands for.
func (t *trail) rewind(token string) ([]Place, bool) {
	number, ours := strings.CutPrefix(token, tokenForm+t.name+".")
	count, err := strconv.ParseUint(number, 10, 64)
	if t.name == "" || !ours || err != nil || count > t.count || t.count-count > uint64(len(t.undo)) {
		return nil, false
	}
	places := slices.Clone(t.places)
	for _, m := range slices.Backward(t.undo[uint64(len(t.undo))-(t.count-count):]) {
		places[m.topic] = m.place
	}
	return places, true
}

func (t *trail) release() {
	t.kept.Add(-int64(len(t.undo)))
	t.undo = nil
}
