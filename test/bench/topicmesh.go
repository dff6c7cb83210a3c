package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"

	"github.com/topicmesh/topicmesh/api/client"
	"github.com/topicmesh/topicmesh/transport/sender"
)

// topicmesh is nodes with their default settings.
type topicmesh struct {
	*session
	topic     string
	addresses []string
	clients   []*client.Client
}

func startTopicmesh(s *session) (system, error) {
	t, seed := &topicmesh{session: s, topic: "bench"}, freePort()
	for i := range s.nodes {
		port, name := freePort(), fmt.Sprint("node", i+1)
		argv := []string{s.topicmesh, "serve", "--name", name, "--port", port, "--data-dir", filepath.Join(s.dir, name)}
		if gossip := seed; s.nodes > 1 {
			if i > 0 {
				gossip = freePort()
			}
			argv = append(argv, "--cluster-secret", "for the benchmark only", "--cluster-port", freePort(), "--gossip-port", gossip,
				"--join", loopback(seed), "--bootstrap-expect", fmt.Sprint(s.nodes))
		}
		if err := s.launch([]string{"PROFILE_TO=" + filepath.Join(s.profile, s.workload+"-"+name)}, argv...); err != nil {
			return nil, err
		}
		if err := t.connect(port); err != nil {
			return nil, err
		}
	}
	for _, c := range t.clients {
		if err := s.until(func() error { return c.Ready(s.ctx) }); err != nil {
			return nil, err
		}
	}
	var patch client.TopicPatch
	switch {
	case s.workload == "queue":
		patch.Type = client.TypeQueue
	case s.synced && s.nodes > 1:
		patch.Ack = client.AckQuorum
	case s.synced:
		patch.Durability = client.DurabilityFsync
	}
	for _, c := range t.clients { // so that each has the topic before a round begins
		err := s.until(func() error {
			_, _, err := c.PutTopic(s.ctx, t.topic, patch)
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return t, nil
}

func (t *topicmesh) connect(port string) error {
	c, err := client.New(client.Config{URLs: []string{loopback(port)}, RetryFor: -1, Timeout: patience})
	t.addresses, t.clients = append(t.addresses, loopback(port)), append(t.clients, c)
	return err
}

func (t *topicmesh) close() {
	for _, c := range t.clients {
		c.Close()
	}
}

func (t *topicmesh) writer(i int) (writer, error) {
	if t.via != "" {
		return t.sender(i)
	}
	var records []client.Record
	return writer{write: func(batch []event) error {
		records = records[:0]
		for _, e := range batch {
			records = append(records, client.Record{Data: e.json})
		}
		_, err := t.clients[i%len(t.clients)].Append(t.ctx, t.topic, records, client.AppendOptions{Unkeyed: true, WaitForRoom: len(batch) > 1})
		return err
	}}, nil
}

func (t *topicmesh) sender(i int) (writer, error) {
	config := "ws::addr=" + t.addresses[0] + ";"
	if t.via == "disk" {
		config += fmt.Sprintf("sf_dir=%s;sender_id=s%d;", filepath.Join(t.dir, "spool"), i)
	}
	s, err := sender.FromConfig(t.ctx, config)
	write := func(batch []event) (err error) {
		for i := 0; i < len(batch) && err == nil; i++ {
			err = s.Send(t.ctx, t.topic, sender.Record{Data: batch[i].json})
		}
		return err
	}
	return writer{write, func() error {
		if err := s.Drain(t.ctx); err != nil {
			return err
		}
		return s.Close(t.ctx)
	}}, err
}

func (t *topicmesh) settle(records int64) (err error) {
	for i := 0; i < len(t.clients) && t.nodes > 1 && err == nil; i++ {
		err = t.until(func() error {
			topic, err := t.clients[i].Topic(t.ctx, t.topic)
			if err == nil {
				err = arrived(topic.Count, records)
			}
			return err
		})
	}
	return err
}

func (t *topicmesh) count() (int64, error) {
	topic, err := t.clients[0].Topic(t.ctx, t.topic)
	return topic.Count, err
}

func (t *topicmesh) read(node int) (got tally, err error) {
	for page, err := range t.clients[node].Pages(t.ctx, t.topic, client.ReadOptions{Limit: 1000}) {
		if err != nil {
			return got, err
		}
		for i := range page.Records {
			got.read(page.Records[i].Data)
		}
	}
	return got, nil
}

func (t *topicmesh) work(worker int) (got tally, err error) {
	for {
		claimed, err := t.clients[0].Claim(t.ctx, t.topic, fmt.Sprint("w", worker), client.ClaimOptions{Max: 100})
		if err != nil || len(claimed.Jobs) == 0 {
			return got, err
		}
		for i := range claimed.Jobs {
			got.read(claimed.Jobs[i].Record.Data)
		}
		if _, err := t.clients[0].Ack(t.ctx, t.topic, claimed.Jobs); err != nil {
			return got, err
		}
	}
}

// watch opens a stream of Server-Sent Events.
func (t *topicmesh) watch(ctx context.Context, node int, got func(int)) error {
	call := func(method, path, body string) (*http.Response, error) {
		request, err := http.NewRequestWithContext(ctx, method, "http://"+t.addresses[node]+path, strings.NewReader(body))
		if err != nil {
			return nil, err
		}
		request.Header.Set("Content-Type", "application/json")
		response, err := http.DefaultClient.Do(request)
		if err == nil && response.StatusCode != http.StatusOK {
			_ = response.Body.Close()
			return nil, fmt.Errorf("%s %s: %s", method, path, response.Status)
		}
		return response, err
	}
	response, err := call("POST", "/v0/watch", `{"topics":{"`+t.topic+`":{}}}`)
	if err != nil {
		return err
	}
	var made struct {
		URL string `json:"stream_url"`
	}
	err = json.NewDecoder(response.Body).Decode(&made)
	if _ = response.Body.Close(); err != nil {
		return err
	}
	stream, err := call("GET", made.URL, "") //nolint:bodyclose // by the goroutine
	if err != nil {
		return err
	}
	go func() {
		defer func() { _ = stream.Body.Close() }()
		lines := bufio.NewScanner(stream.Body)
		for lines.Buffer(make([]byte, 16<<10), 16<<20); lines.Scan(); {
			if records := bytes.Count(lines.Bytes(), []byte(`$seq"`)); records > 0 {
				got(records)
			}
		}
	}()
	return nil
}
