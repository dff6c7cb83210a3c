package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/redis/go-redis/v9"
)

// redisStream is one server with the append-only file on and snapshots off.
type redisStream struct {
	*session
	client *redis.Client
}

type silent struct{}

func (silent) Printf(context.Context, string, ...any) {}

func startRedis(s *session) (system, error) {
	redis.SetLogger(silent{}) // it logs each dial that fails while the server starts
	port, policy := freePort(), "everysec"
	if s.synced {
		policy = "always"
	}
	err := s.launch(nil, s.redis, "--bind", "127.0.0.1", "--port", port, "--dir", s.dir, "--save", "", "--appendonly", "yes", "--appendfsync", policy)
	if err != nil {
		return nil, err
	}
	r := &redisStream{s, redis.NewClient(&redis.Options{Addr: loopback(port), PoolSize: 64, ReadTimeout: patience, MaxRetries: -1, DialerRetries: 1})}
	return r, s.until(func() error { return r.client.XGroupCreateMkStream(s.ctx, "bench", "workers", "0").Err() })
}

func (r *redisStream) close()             { _ = r.client.Close() }
func (r *redisStream) settle(int64) error { return nil }

// count uses a client of its own, since one that has failed to dial waits before it tries again.
func (r *redisStream) count() (int64, error) {
	fresh := redis.NewClient(&redis.Options{Addr: r.client.Options().Addr, MaxRetries: -1, DialerRetries: 1, DialerRetryTimeout: 1})
	defer func() { _ = fresh.Close() }()
	return fresh.XLen(r.ctx, "bench").Result()
}

func (r *redisStream) writer(int) (writer, error) {
	return writer{write: func(batch []event) error {
		pipeline := r.client.Pipeline()
		for _, e := range batch {
			pipeline.XAdd(r.ctx, &redis.XAddArgs{Stream: "bench", Values: []any{"d", e.json}})
		}
		_, err := pipeline.Exec(r.ctx)
		return err
	}}, nil
}

// take adds a reply to got and returns its ids, of which there are none at the end.
func take(got *tally, reply *redis.XStreamSliceCmd) (ids []string, err error) {
	streams, err := reply.Result()
	if errors.Is(err, redis.Nil) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var buffer []byte
	for _, message := range streams[0].Messages {
		text, _ := message.Values["d"].(string)
		buffer, ids = append(buffer[:0], text...), append(ids, message.ID)
		got.read(buffer)
	}
	return ids, nil
}

func (r *redisStream) read(int) (got tally, err error) {
	for ids := []string{"0"}; len(ids) > 0 && err == nil; {
		ids, err = take(&got, r.client.XRead(r.ctx, &redis.XReadArgs{Streams: []string{"bench", ids[len(ids)-1]}, Count: 1000, Block: -1}))
	}
	return got, err
}

func (r *redisStream) work(worker int) (got tally, err error) {
	claim := &redis.XReadGroupArgs{Group: "workers", Consumer: fmt.Sprint("w", worker), Streams: []string{"bench", ">"}, Count: 100, Block: -1}
	for {
		ids, err := take(&got, r.client.XReadGroup(r.ctx, claim))
		if len(ids) == 0 {
			return got, err
		}
		if err := r.client.XAck(r.ctx, "bench", "workers", ids...).Err(); err != nil {
			return got, err
		}
	}
}
