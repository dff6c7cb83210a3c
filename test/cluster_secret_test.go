package test

import (
	"crypto/tls"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"log"
	"log/slog"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/topicmesh/topicmesh/test/harness"
	"github.com/topicmesh/topicmesh/transport/peer"
)

const wrongSecret = "not the secret of this cluster"

func keysOf(t *testing.T, secret string) *peer.Keys {
	keys, err := peer.DeriveKeys(secret)
	harness.Must(t, err)
	return keys
}

func TestANodeWithTheWrongSecretCannotJoin(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	members, holds := c.Clients(), fence(c.Nodes, "ledger")
	c.Secret = wrongSecret
	outsider := c.Add()
	outsider.Launch().Await(func() error {
		if !strings.Contains(outsider.Stderr(), "secret") {
			return errors.New("its log does not point at the secret")
		}
		return nil
	})
	outsider.Do("POST /v0/topics/ledger/diff", "{}").Fails(503, "not_ready")
	outsider.Do("POST /v0/topics/ledger", `{"records":[{"data":1}]}`).Fails(503, "not_ready")
	harness.AwaitWhole(t, members...)
	fence(c.Nodes[:3], "ledger", holds...)
}

func TestTheClusterPortAnswersOnlyAHolderOfTheSecret(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 1)
	address := c.Nodes[0].ClusterAddress()
	member, err := strconv.ParseUint(c.Nodes[0].View().Nodes[0].ID, 16, 64)
	harness.Must(t, err)
	self := peer.Identity{Member: 7, Run: 1}
	dial := func(secret string) error {
		port, err := peer.Listen(peer.Options{
			Addr: "127.0.0.1:0", Keys: keysOf(t, secret), Self: func() peer.Identity { return self }, Logger: slog.New(slog.DiscardHandler),
		})
		harness.Must(t, err)
		defer port.Close()
		_, err = port.Dial(t.Context(), address, member, "control")
		return err
	}
	harness.Must(t, dial(c.Secret))
	if dial(wrongSecret) == nil {
		t.Error("the wrong secret was let in")
	}

	// That caller gave up at the node's certificate. These do not mind it, so it is
	// for the node to refuse them, before it answers their hello with so much as a no.
	text, err := json.Marshal(peer.Hello{Oldest: 1, Newest: 1, From: self, To: member, Service: "control"})
	harness.Must(t, err)
	hello := append(binary.LittleEndian.AppendUint16([]byte("TMPH"), uint16(len(text))), text...)
	certFile, keyFile, _ := selfSigned(t)
	own, err := tls.LoadX509KeyPair(certFile, keyFile)
	harness.Must(t, err)
	for name, config := range map[string]*tls.Config{
		"no TLS":         nil,
		"no certificate": {InsecureSkipVerify: true},
		"a certificate of its own": {
			InsecureSkipVerify:   true,
			GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &own, nil },
		},
	} {
		conn, err := net.Dial("tcp", address)
		harness.Must(t, err)
		harness.Must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
		if config != nil {
			conn = tls.Client(conn, config)
		}
		_, _ = conn.Write(hello) // the node may have hung up already
		if answer, _ := io.ReadAll(io.LimitReader(conn, 4)); string(answer) == "TMPH" {
			t.Errorf("a caller with %s was answered", name)
		}
		_ = conn.Close()
	}
}

func TestTheGossipPortAnswersOnlyAHolderOfTheSecret(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 1)
	address, err := net.ResolveUDPAddr("udp", c.Nodes[0].GossipAddress())
	harness.Must(t, err)
	// try returns what came of an exchange over TCP and of a ping over UDP.
	try := func(key []byte) (join, ping error) {
		config := memberlist.DefaultLocalConfig()
		config.Name, config.BindAddr, config.BindPort, config.SecretKey = "caller", "127.0.0.1", harness.Ports(t), key
		config.Logger, config.ProbeTimeout = log.New(io.Discard, "", 0), time.Second
		config.AdvertiseAddr, config.AdvertisePort = config.BindAddr, config.BindPort
		config.GossipVerifyIncoming = false // it would take an answer in the clear too
		list, err := memberlist.Create(config)
		harness.Must(t, err)
		defer func() { _ = list.Shutdown() }()
		_, join = list.Join([]string{address.String()})
		_, ping = list.Ping("", address)
		return join, ping
	}
	for name, key := range map[string][]byte{"no secret": nil, "the wrong secret": keysOf(t, wrongSecret).Gossip} {
		if join, ping := try(key); join == nil || ping == nil {
			t.Errorf("with %s an exchange gives %v and a ping gives %v", name, join, ping)
		}
	}
	key := keysOf(t, c.Secret).Gossip
	harness.Eventually(t, func() error { return errors.Join(try(key)) })
	c.AwaitWhole()
}
