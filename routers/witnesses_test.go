package routers

import (
	"errors"
	"testing"

	"github.com/topicmesh/topicmesh/cluster/catalog"
)

func TestANodeConvergesOnlyIfItHearsFromItsWitnesses(t *testing.T) {
	inWorld(t, 3, func(w *world) {
		w.putTopic("t", "")
		w.putTopic("own", `"mirror":"none"`)
		n, near, far := w.nodes[0], w.nodes[1], w.nodes[2]
		const stranger = 12345
		expect := func(topic string, need Witnesses, want error) {
			w.Helper()
			if err := n.Converge(w.Context(), n.topic(topic).ID(), need); !errors.Is(err, want) {
				w.Errorf("%s with %+v: got %v, want %v", topic, need, err, want)
			}
		}
		w.sever(n.name, far.name)
		settle()
		expect("t", Witnesses{Member: near.id}, nil)
		expect("t", Witnesses{Member: far.id}, ErrUnwitnessed)
		expect("t", Witnesses{Member: far.id, Majority: true}, nil)
		expect("t", Witnesses{Member: stranger}, ErrUnwitnessed) // it may have just joined
		far.kill()
		w.commit(catalog.Command{RemoveMember: &catalog.RemoveMember{Name: far.name}})
		settle()
		expect("t", Witnesses{Member: far.id}, nil)

		w.isolate(n)
		expect("t", Witnesses{Member: near.id, Majority: true}, ErrUnwitnessed) // before the link is known to be down
		settle()
		expect("t", Witnesses{Majority: true}, ErrUnwitnessed)
		expect("t", Witnesses{Member: far.id}, ErrUnwitnessed)
		expect("t", Witnesses{Member: n.id}, nil)
		expect("t", Witnesses{}, nil)
		expect("own", Witnesses{Member: far.id}, nil)
	})
}
