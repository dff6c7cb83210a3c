package cluster

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
)

func (n *node) createQueue(name, mirror string) (queue *catalog.Topic) {
	n.world.t.Helper()
	n.world.succeed(func(ctx context.Context) (err error) {
		queue, _, err = n.PutTopic(ctx, name, catalog.ConfigPatch{Type: new(catalog.TypeQueue), Mirror: &mirror})
		return err
	})
	return queue
}

func (n *node) isHomeOf(queue string) bool {
	state, stands := n.Standing()
	q := state.Topic(queue)
	return stands && q.Home == n.id && (q.Numbers.Base == 0 || n.HasSucceeded())
}

func TestAHomeThatIsCutOffStopsBeforeItsSuccessorStarts(t *testing.T) {
	for _, role := range []string{RoleLeader, RoleVoter} {
		t.Run(role, func(t *testing.T) {
			w := newWorld(t)
			// The move comes well within the tenure, so only the successor's wait parts the two.
			w.tuning.homeless = 1500 * time.Millisecond
			nodes := w.cluster(3)
			home, others := w.split(nodes)
			if role == RoleVoter {
				home, others[0] = others[0], home
			}
			own := home.createQueue("own", catalog.MirrorNone)
			queue := home.createQueue("q", catalog.MirrorAll)
			w.settle(nodes...)
			w.wires.cut(home, others...)

			w.eventually("a successor starts", func() bool { return others[0].isHomeOf("q") || others[1].isHomeOf("q") })
			if home.isHomeOf("q") {
				t.Fatal("the old home still stands")
			}

			w.wires.heal()
			w.eventually("the old home stands again", func() bool {
				state, stands := home.Standing()
				if stands && state.Topic("q").Numbers == queue.Numbers {
					t.Fatal("the old home stands on the catalog from before the move")
				}
				return stands
			})
			if now := home.Catalog().Topic("q").Numbers; now.Base < queue.Numbers.Ceiling {
				t.Errorf("the numbers %+v follow %+v", now, queue.Numbers)
			}
			if now := home.Catalog().Topic("own"); now.Home != own.Home {
				t.Error("a queue that is not mirrored was moved")
			}
		})
	}
}

func TestAHomeThatOnlyTheLeaderCannotReachStandsNoLongerOnceItIsMoved(t *testing.T) {
	w := newWorld(t)
	w.tuning.homeless = 1500 * time.Millisecond
	nodes := w.cluster(3)
	leader, others := w.split(nodes)
	home := others[0]
	home.createQueue("q", catalog.MirrorAll)
	w.settle(nodes...)
	w.wires.cut(home, leader)
	// A busy machine may elect the third node, which has no cause to move the queue.
	w.eventually("a successor starts", func() bool {
		return leader.isHomeOf("q") || others[1].isHomeOf("q") || others[1].leader.Load().id == others[1].id
	})
	if !leader.isHomeOf("q") && !others[1].isHomeOf("q") {
		w.wires.cut(home, others[1])
		w.eventually("a successor starts", func() bool { return leader.isHomeOf("q") || others[1].isHomeOf("q") })
	}
	if state, stands := home.Standing(); stands && state.Topic("q").Numbers.Base == 0 {
		t.Error("the third node, which has the move, still vouches for the old home")
	}
}

func TestTheDefaultWaitsLeaveAFailoverWellWithinTenSeconds(t *testing.T) {
	d := defaultTuning()
	// An election runs while the home's silence is being timed.
	if total := max(d.homeless, 6*d.election) + tendInterval + d.tenure*21/20; total > 8*time.Second || d.tenure < 4*pingInterval {
		t.Errorf("a failover waits %v, and a tenure is %v", total, d.tenure)
	}
}

func TestAVouchCountsOnlyOnceItsIndexIsApplied(t *testing.T) {
	at := func(second int64) time.Time { return time.Unix(second, 0) }
	var v vouches
	for _, step := range []struct {
		sent           int64
		index, applied uint64
		want           int64
	}{
		{1, 5, 5, 1},
		{2, 6, 5, 1},
		{3, 7, 5, 1},
		{4, 8, 6, 2}, // the catalog keeps changing, and an earlier answer counts
		{5, 6, 6, 5}, // entries 7 and 8 were never committed
	} {
		v.add(vouch{at(step.sent), step.index}, step.applied)
		if got := v.latest(step.applied); !got.Equal(at(step.want)) {
			t.Fatalf("after %+v the answer from %d counts", step, got.Unix())
		}
	}
}

func TestTheQueuesOfARemovedMemberMove(t *testing.T) {
	w := newWorld(t)
	w.tuning.homeless = time.Hour
	leader, others := w.split(w.cluster(3))
	others[0].createQueue("q", catalog.MirrorAll)
	leader.removeMember(others[0])
	w.eventually("another is the home", func() bool { return leader.isHomeOf("q") || others[1].isHomeOf("q") })
}

func TestQueuesAreHandedToTheMemberThatHasRunLongest(t *testing.T) {
	w := newWorld(t)
	w.tuning.homeless = time.Hour
	nodes := w.cluster(3)
	eldest, youngest := nodes[0], nodes[2]
	ids := []record.TopicID{youngest.createQueue("q", catalog.MirrorAll).ID}
	youngest.createQueue("stays", catalog.MirrorAll)
	w.eventually("the queue is with the eldest", func() bool {
		_ = youngest.HandOverHomes(t.Context(), ids) // tried again
		return youngest.Catalog().Topic("q").Home != youngest.id
	})
	if state := youngest.Catalog(); state.Topic("q").Home != eldest.id || state.Topic("stays").Home != youngest.id {
		t.Errorf("the homes are %+v and %+v", state.Topic("q"), state.Topic("stays"))
	}
	if err := eldest.HandOverHomes(t.Context(), ids); !errors.Is(err, errNoHeir) {
		t.Error(err)
	}
}
