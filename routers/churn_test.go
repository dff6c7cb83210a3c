package routers

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
)

// A chain in -> mid -> out is fed while nodes fail, join and leave, and while a
// second branch is made, changed and deleted.
func TestCatalogChangesAmidFaultsCostAChainNoCopy(t *testing.T) {
	for seed := range uint64(25) {
		inWorld(t, 3, func(w *world) {
			random := rand.New(rand.NewPCG(seed, 0))
			defer func() {
				if w.Failed() {
					w.Log("seed", seed)
				}
			}()
			w.putTopic("local", `"mirror":"none"`)
			w.putRouter("first", "in", "mid", "")
			w.putRouter("second", "mid", "out", "")
			w.putRouter("each", "mid", "local", "")
			var written []string
			for step := range 60 {
				n, other := w.nodes[random.IntN(len(w.nodes))], w.nodes[random.IntN(len(w.nodes))]
				switch choice := random.IntN(16); {
				case n.life == nil:
					n.start()
				case choice < 6:
					written = append(written, fmt.Sprint(step))
					n.append("in", fmt.Sprint(step))
				case choice == 6:
					w.sever(n.name, other.name)
				case choice == 7:
					w.isolate(n)
				case choice == 8:
					w.heal()
				case choice == 9:
					n.kill()
				case choice == 10:
					w.putRouter("first", "in", "mid", fmt.Sprintf(`"preserve_node":%t`, step%2 == 0))
				case choice == 11:
					w.putRouter("branch", "mid", "side", "")
				case choice == 12:
					w.commit(catalog.Command{DeleteRouter: &catalog.DeleteRouter{Name: "branch"}})
				case choice == 13:
					w.commit(catalog.Command{DeleteTopic: &catalog.DeleteTopic{Name: "side"}})
				case choice == 14 && len(w.nodes) < 5:
					w.addNode()
				case choice == 15 && len(w.running()) == len(w.nodes):
					w.heal()
					settle()
					n.wipe()
					n.start()
				}
				pass(time.Duration(random.IntN(1<<random.IntN(12))) * time.Millisecond)
			}
			w.heal()
			for _, n := range w.nodes {
				if n.life == nil {
					n.start()
				}
			}
			settle()
			settle()

			for _, topic := range []string{"in", "mid", "out", "local"} {
				w.expectEverywhere(topic, written...)
			}
			if w.catalog.Load().Topic("side") != nil {
				// A node that is cut off may copy a record for a deleted router and for its successor.
				side, made := w.nodes[0].read("side"), map[string]bool{}
				w.expectEverywhere("side", side.texts()...)
				for _, item := range side.items {
					by := fmt.Sprint(string(item.Data), " in ", item.Stream)
					if made[by] {
						w.Fatalf("there are two of %s", by)
					}
					made[by] = true
				}
			}
			for _, n := range w.nodes {
				for r := range n.Catalog().Routers("", "") {
					if status := n.RouterStatus(r); status.Lag != 0 || status.Held {
						w.Fatalf("%s on %s ends as %+v", r.Name, n.name, status)
					}
				}
			}
		})
	}
}
