package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// jetStream is servers with one stream in file storage, with a replica on each.
type jetStream struct {
	*session
	addresses []string // the stream's leader first
	conns     []*nats.Conn
	stream    jetstream.Stream
	watching  jetstream.JetStream
	watchers  int
}

func startNATS(s *session) (system, error) {
	j := &jetStream{session: s}
	var routes []string
	for range s.nodes {
		j.addresses, routes = append(j.addresses, loopback(freePort())), append(routes, "nats://"+loopback(freePort()))
	}
	for i, address := range j.addresses {
		path, interval := filepath.Join(s.dir, fmt.Sprint("server", i)), "2m"
		if s.synced {
			interval = "always"
		}
		config := fmt.Sprintf("server_name: %q\nlisten: %q\njetstream { store_dir: %q, sync_interval: %q }\n", address, address, path, interval)
		if s.nodes > 1 {
			config += fmt.Sprintf("cluster { name: bench, listen: %q, routes: [%s] }\n", strings.TrimPrefix(routes[i], "nats://"), strings.Join(routes, ","))
		}
		if err := errors.Join(os.WriteFile(path+".conf", []byte(config), 0o600), s.launch(nil, s.nats, "-c", path+".conf")); err != nil {
			return nil, err
		}
	}
	return j, s.until(j.createStream)
}

func (j *jetStream) createStream() error {
	j.close()
	js, err := j.connect(0)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(j.ctx, time.Second)
	defer cancel()
	j.stream, err = js.CreateStream(ctx, jetstream.StreamConfig{Name: "bench", Storage: jetstream.FileStorage, Replicas: j.nodes, MaxConsumers: 10_000})
	if err != nil || j.nodes == 1 {
		return err
	}
	leader := slices.Index(j.addresses, j.stream.CachedInfo().Cluster.Leader)
	if leader < 0 {
		return errors.New("the stream has no leader")
	}
	j.addresses[0], j.addresses[leader] = j.addresses[leader], j.addresses[0]
	return nil
}

func (j *jetStream) connect(node int) (jetstream.JetStream, error) {
	conn, err := nats.Connect(j.addresses[node%j.nodes], nats.NoReconnect())
	if err != nil {
		return nil, err
	}
	j.conns = append(j.conns, conn)
	return jetstream.New(conn)
}

func (j *jetStream) close() {
	for _, conn := range j.conns {
		conn.Close()
	}
	j.conns = nil
}

// writer always connects to the stream's leader, which is NATS's best case.
func (j *jetStream) writer(int) (writer, error) {
	js, err := j.connect(0)
	var acks []jetstream.PubAckFuture
	return writer{write: func(batch []event) error {
		acks = acks[:0]
		for _, e := range batch {
			ack, err := js.PublishAsync("bench", e.json)
			if acks = append(acks, ack); err != nil {
				return err
			}
		}
		ctx, cancel := context.WithTimeout(j.ctx, patience)
		defer cancel()
		for _, ack := range acks {
			select {
			case <-ack.Ok():
			case err := <-ack.Err():
				return err
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		return nil
	}}, err
}

func (j *jetStream) settle(records int64) error {
	return j.until(func() error {
		info, err := j.stream.Info(j.ctx)
		if err != nil {
			return err
		}
		if j.nodes > 1 && slices.ContainsFunc(info.Cluster.Replicas, func(p *jetstream.PeerInfo) bool { return p.Lag > 0 }) {
			return errors.New("a replica is behind")
		}
		return arrived(int64(info.State.Msgs), records)
	})
}

func (j *jetStream) count() (int64, error) {
	j.close()
	js, err := j.connect(0)
	if err == nil {
		j.stream, err = js.Stream(j.ctx, "bench")
	}
	if err != nil {
		return 0, err
	}
	return int64(j.stream.CachedInfo().State.Msgs), nil
}

// pullAgain makes up for a first pull that is lost, in a cluster, because its server
// has not yet heard of the consumer.
const pullAgain = jetstream.PullHeartbeat(2 * time.Second)

func (j *jetStream) read(int) (got tally, err error) {
	consumer, err := j.stream.CreateConsumer(j.ctx, jetstream.ConsumerConfig{AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true, Replicas: 1})
	if err != nil {
		return got, err
	}
	messages, err := consumer.Messages(jetstream.PullMaxMessages(1000), pullAgain, jetstream.WithMessagesErrOnMissingHeartbeat(false))
	if err != nil {
		return got, err
	}
	defer messages.Stop()
	defer time.AfterFunc(patience, messages.Stop).Stop()
	for range consumer.CachedInfo().NumPending {
		message, err := messages.Next()
		if err != nil {
			return got, err
		}
		got.read(message.Data())
	}
	return got, nil
}

// watch makes a consumer that needs no acknowledgements. A hundred share a connection.
func (j *jetStream) watch(ctx context.Context, node int, got func(int)) (err error) {
	if j.watchers++; j.watchers%100 == 1 {
		if j.watching, err = j.connect(node); err != nil {
			return err
		}
	}
	consumer, err := j.watching.CreateConsumer(ctx, "bench", jetstream.ConsumerConfig{AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true, Replicas: 1})
	if err != nil {
		return err
	}
	if j.nodes > 1 {
		time.Sleep(time.Second / 2) // for every server to hear of the consumer
	}
	consuming, err := consumer.Consume(func(jetstream.Msg) { got(1) })
	if err == nil {
		context.AfterFunc(ctx, consuming.Stop)
	}
	return err
}
