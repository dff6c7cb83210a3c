package peer

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

const testSecret = "a secret for the tests"

// echoPort serves "echo", and refuses member 66.
type echoPort struct {
	*Port
	served atomic.Int32
}

func openEchoPort(t *testing.T, secret string, self Identity) *echoPort {
	t.Helper()
	keys, err := DeriveKeys(secret)
	if err != nil {
		t.Fatal(err)
	}
	p := new(echoPort)
	p.Port, err = Listen(Options{
		Addr: "127.0.0.1:0", Keys: keys, Self: func() Identity { return self }, Logger: slog.New(slog.DiscardHandler),
		Services: map[string]Service{"echo": func(_ context.Context, conn *Conn) {
			p.served.Add(1)
			_, _ = io.Copy(conn, conn)
		}},
		Admit: func(h Hello) *Refusal {
			if h.From.Member == 66 {
				return Refuse(Removed, "gone")
			}
			return nil
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	p.Serve()
	t.Cleanup(func() { _ = p.Close() })
	return p
}

func echoes(conn net.Conn) bool {
	reply := make([]byte, 2)
	_, _ = conn.Write([]byte("hi"))
	_, err := io.ReadFull(conn, reply)
	return err == nil && string(reply) == "hi"
}

func TestHoldersOfTheSecretTalkUntilDisconnected(t *testing.T) {
	server := openEchoPort(t, testSecret, Identity{"x", 1, 11})
	client := openEchoPort(t, testSecret, Identity{"x", 2, 22})
	ctx, cancel := context.WithCancel(t.Context())
	conn, err := client.Dial(ctx, server.Addr().String(), 1, "echo")
	cancel()
	if err != nil || conn.Remote != (Identity{"x", 1, 11}) || conn.Version != newestVersion || !echoes(conn) {
		t.Fatalf("%+v, %v", conn, err)
	}
	if server.Disconnect(3); !echoes(conn) {
		t.Error("disconnecting another member ended the connection")
	}
	if server.Disconnect(2); echoes(conn) {
		t.Error("the connection outlived a disconnect")
	}
}

func TestTheHelloRefusesWithAReason(t *testing.T) {
	server := openEchoPort(t, testSecret, Identity{Cluster: "x", Member: 1})
	for want, c := range map[Reason]struct {
		from    Identity
		to      uint64
		service string
	}{
		OtherCluster:   {Identity{Cluster: "y", Member: 2}, 1, "echo"},
		OtherMember:    {Identity{Cluster: "x", Member: 2}, 3, "echo"},
		UnknownService: {Identity{Cluster: "x", Member: 2}, 1, "other"},
		Removed:        {Identity{Cluster: "x", Member: 66}, 1, "echo"},
	} {
		_, err := openEchoPort(t, testSecret, c.from).Dial(t.Context(), server.Addr().String(), c.to, c.service)
		if refusal, ok := errors.AsType[*Refusal](err); !ok || refusal.Reason != want {
			t.Errorf("want %s, got %v", want, err)
		}
	}
	if server.served.Load() > 0 {
		t.Error("a refused caller was served")
	}
}

// greet says a hello over a connection made with config, or a plain one if that is nil.
func greet(t *testing.T, server *echoPort, config *tls.Config, oldest, newest int) (reply answer, err error) {
	conn, err := net.Dial("tcp", server.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close() }()
	if config != nil {
		conn = tls.Client(conn, config)
	}
	if err = sendGreeting(conn, Hello{Oldest: oldest, Newest: newest, From: Identity{Member: 2}, To: 1, Service: "echo"}); err == nil {
		err = receiveGreeting(conn, &reply)
	}
	return reply, err
}

func TestALaterReleaseFallsBackToACommonVersionOrIsRefused(t *testing.T) {
	server := openEchoPort(t, testSecret, Identity{Member: 1})
	config := server.options.Keys.tls
	if reply, err := greet(t, server, config, newestVersion, newestVersion+1); err != nil || reply.Refusal != nil || reply.Version != newestVersion {
		t.Errorf("%+v, %v", reply, err)
	}
	if reply, err := greet(t, server, config, newestVersion+1, newestVersion+2); err != nil || reply.Refusal.Reason != NoCommonVersion {
		t.Errorf("%+v, %v", reply, err)
	}
}

func TestWithoutTheSecretNothingIsReadOrWritten(t *testing.T) {
	server := openEchoPort(t, testSecret, Identity{Member: 1})
	other := openEchoPort(t, "some other secret", Identity{Member: 2})
	if _, err := other.Dial(t.Context(), server.Addr().String(), 1, "echo"); err == nil || !strings.Contains(err.Error(), "another cluster secret") {
		t.Error(err)
	}
	// These callers trust the server, so that it is the server that has to refuse.
	anonymous, mistaken := server.options.Keys.tls.Clone(), server.options.Keys.tls.Clone()
	anonymous.Certificates, mistaken.Certificates = nil, other.options.Keys.tls.Certificates
	for name, config := range map[string]*tls.Config{"no TLS": nil, "no certificate": anonymous, "another certificate": mistaken} {
		if reply, err := greet(t, server, config, oldestVersion, newestVersion); err == nil {
			t.Errorf("%s got %+v", name, reply)
		}
	}
	if server.served.Load() > 0 {
		t.Error("a caller without the secret was served")
	}
}

func TestADialToASilentPortEndsWithItsContext(t *testing.T) {
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = silent.Close() }()
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if _, err := openEchoPort(t, testSecret, Identity{Member: 2}).Dial(ctx, silent.Addr().String(), 1, "echo"); !errors.Is(err, context.DeadlineExceeded) {
		t.Error(err)
	}
}
