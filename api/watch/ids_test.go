package watch

import (
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

func randomPlace(random *rand.Rand) Place {
	cursor := engine.Cursor{}.String()
	seq, member := record.Seq(random.Uint64()), record.MemberID(random.Uint64())
	return []Place{{}, {Ended: true}, {Seq: beyond}, {Cursor: cursor}, {Seq: seq, Member: member}, {cursor, seq, member, false}}[random.IntN(6)]
}

func randomTrail(random *rand.Rand, width int, kept *atomic.Int64) *trail {
	d := &Definition{WID: NewWID()}
	places := make([]Place, width)
	for i := range places {
		places[i] = randomPlace(random)
		d.Topics = append(d.Topics, Topic{Index: i, Start: places[i]})
	}
	return newTrail(d, places, kept)
}

func (t *trail) wander(random *rand.Rand) string {
	return t.advance(&t.definition.Topics[random.IntN(len(t.places))], randomPlace(random))
}

func TestEveryIDIsShortAndLeadsBackToItsPlaces(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for width, wantTokens := range map[int]bool{1: false, 40: false, 256: true} {
		trail, given := randomTrail(random, width, new(atomic.Int64)), map[string][]Place{}
		for range 1000 {
			id := trail.wander(random)
			given[id] = slices.Clone(trail.places)
		}
		tokens := false
		for id, want := range given {
			got, _ := trail.definition.parsePlaces(id)
			if strings.HasPrefix(id, tokenForm) {
				got, _ = trail.rewind(id)
				tokens = true
			}
			if len(id) >= 4<<10 || !slices.Equal(got, want) {
				t.Fatalf("%s leads to %v, want %v", id, got, want)
			}
		}
		if tokens != wantTokens {
			t.Errorf("a watch of %d topics had tokens: %v", width, tokens)
		}
	}
}

func TestTrailsForgetOldTokensRatherThanGrow(t *testing.T) {
	random, kept := rand.New(rand.NewPCG(3, 4)), new(atomic.Int64)
	trail := randomTrail(random, 256, kept)
	old := trail.wander(random)
	for !strings.HasPrefix(old, tokenForm) {
		old = trail.wander(random)
	}
	var recent []string
	for range longestTrail + 1 {
		recent = append(recent, trail.wander(random))
	}
	knows := func(token string) bool {
		_, known := trail.rewind(token)
		return known
	}
	if knows(old) || !knows(recent[0]) || kept.Load() != longestTrail {
		t.Fatalf("%d moves are kept", kept.Load())
	}

	kept.Add(allTrails) // as if by other sessions
	for range longestTrail {
		recent = append(recent, trail.wander(random))
	}
	if len(trail.undo) != shortestTrail || !knows(recent[len(recent)-shortestTrail]) {
		t.Errorf("under pressure %d moves are kept", len(trail.undo))
	}
	if trail.release(); kept.Load() != allTrails {
		t.Errorf("the count is off by %d", kept.Load()-allTrails)
	}
}
