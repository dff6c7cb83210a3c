package cluster

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/hashicorp/memberlist"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/peer"
)

// greeter sends the caller its own id, and then waits for the end.
func greeter(c *Cluster) {
	c.Handle("greet", func(ctx context.Context, from record.MemberID, conn net.Conn) {
		_, _ = io.WriteString(conn, from.String())
		<-ctx.Done()
	})
}

func TestAServiceIsOpenToCurrentMembersOnly(t *testing.T) {
	w := newWorld(t)
	a, b := w.node("a", 1), w.node("b", 0)
	a.prepare = greeter
	w.settle(a.start(), b.start(a))
	conn, err := b.Dial(t.Context(), a.id, "greet")
	if err != nil {
		t.Fatal(err)
	}
	greeting := make([]byte, 16)
	if _, err := io.ReadFull(conn, greeting); err != nil || string(greeting) != b.id.String() {
		t.Fatalf("%q, %v", greeting, err)
	}

	outsider := w.node("outsider", 0).start()
	for _, service := range []string{"greet", raftService} {
		_, err = outsider.network.Load().port.Dial(t.Context(), a.Self().PeerAddr, uint64(a.id), service)
		if refusal, ok := errors.AsType[*peer.Refusal](err); !ok || refusal.Reason != peer.NotMember {
			t.Errorf("an outsider's call to %s: %v", service, err)
		}
	}
	cmd, _ := (&catalog.Command{DeleteTopic: &catalog.DeleteTopic{Name: "t"}}).Encode()
	if _, err := a.servePropose(t.Context(), outsider.id, proposal{cmd}); err == nil {
		t.Error("an outsider changed the catalog")
	}

	a.removeMember(b)
	if _, err := conn.Read(greeting); err == nil {
		t.Error("a removed member's connection stayed open")
	}
}

func TestANodeWithTheWrongSecretGetsNothingFromEitherPort(t *testing.T) {
	w := newWorld(t)
	a := w.node("a", 1).start().ready()
	wrong := w.node("wrong", 1)
	wrong.settings.Secret = "another secret of some length"
	wrong.start(a)
	w.eventually("the mistake is named", func() bool {
		return strings.Contains(w.log.String(), "same --cluster-secret") && strings.Contains(w.log.String(), "has not answered")
	})
	_, err := wrong.network.Load().port.Dial(t.Context(), a.Self().PeerAddr, uint64(a.id), controlService)
	if err == nil || !strings.Contains(err.Error(), "another cluster secret") {
		t.Errorf("the cluster port: %v", err)
	}
	if wrong.clusterID() != "" || len(wrong.network.Load().pool.Live())+len(a.network.Load().pool.Live()) > 0 {
		t.Error("the two nodes learned of each other, or the second founded a cluster beside the first")
	}
}

func TestGossipWithNoSecretGetsNothing(t *testing.T) {
	w := newWorld(t)
	a := w.node("a", 1).start().ready()
	config := memberlist.DefaultLocalConfig()
	config.Name, config.BindAddr, config.BindPort, config.LogOutput = "plain", "127.0.0.1", 0, io.Discard
	plain, err := memberlist.Create(config)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = plain.Shutdown() }()
	if _, err := plain.Join([]string{a.Self().GossipAddr}); err == nil || plain.NumMembers() > 1 || len(a.network.Load().pool.Live()) > 0 {
		t.Errorf("plain gossip got through: %v", err)
	}
}
