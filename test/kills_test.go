package test

import (
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

func TestTwentyKillsUnderLoadLoseNothing(t *testing.T) {
	t.Parallel()
	n, random := harness.StartNode(t), harness.Random(t)
	var loads []*harness.Load
	for _, class := range []string{"disk", "fsync"} {
		n.Create("topics/"+class, `{"durability":"`+class+`"}`)
		loads = append(loads, harness.NewLoad(t, class, random))
	}
	seen := make([]harness.Log, len(loads)) // by a reader who stays through all the kills

	for round := range 20 {
		acks, padding := 1+random.IntN(60), 0
		if round%7 == 3 { // enough for a checkpoint to be under way, or just done
			acks, padding = 100+random.IntN(60), 10_000
		}
		var readers []func()
		for i, load := range loads {
			load.Padding = padding
			load.Start(n.Client, 4)
			readers = append(readers, n.Follow(load.Topic, &seen[i]))
		}
		for _, load := range loads {
			load.AwaitAcks(acks)
		}
		n.Kill()
		for i, load := range loads {
			load.Stop()
			readers[i]()
		}
		if round%4 == 3 { // and once more as soon as it listens, which is before it recovers
			n.Launch().Await(func() error { return n.Call("GET /v0/health", nil, nil) })
			n.Kill()
		}

		n.Start()
		for i, load := range loads {
			log := n.ReadAll(load.Topic, harness.Query{})
			harness.Must(t, load.Check(n.Client, log))
			harness.Must(t, log.Continues(&seen[i]))
			if last := log.Records[len(log.Records)-1].Seq; last != uint64(len(log.Records)) {
				t.Fatalf("%s has %d records and ends at seq %d", load.Topic, len(log.Records), last)
			}
		}
	}
	n.Stop()
	n.Offline("check").Exits(0)
}
