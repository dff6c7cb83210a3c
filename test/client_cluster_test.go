package test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/api/client"
	"github.com/topicmesh/topicmesh/test/harness"
)

func TestAGoClientWritesAndWorksThroughTheLossOfItsNode(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	c.AwaitWhole()
	cl, err := client.New(client.Config{URLs: strings.Split(urlsOf(c.Nodes), ","), RetryFor: time.Minute})
	harness.Must(t, err)
	defer cl.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	// The first node takes the create, and so is the queue's home too.
	_, _, err = cl.PutTopic(ctx, "jobs", client.TopicPatch{Type: client.TypeQueue, Ack: client.AckQuorum})
	harness.Must(t, err)
	_, _, err = cl.PutTopic(ctx, "results", client.TopicPatch{Ack: client.AckQuorum})
	harness.Must(t, err)
	want := numbered("job", 200)
	var jobs []client.Record
	for _, name := range want {
		jobs = append(jobs, client.Record{Data: fmt.Appendf(nil, "%q", name)})
	}
	_, err = cl.Append(ctx, "jobs", jobs, client.AppendOptions{})
	harness.Must(t, err)
	mirrors, err := cl.Mirrors(ctx, "jobs")
	if err != nil || !slices.ContainsFunc(mirrors, func(m client.Mirror) bool { return m.SourceNode == "n1" && m.DestNode == "n2" && m.State != "" }) {
		t.Fatalf("the mirrors are %+v, %v", mirrors, err)
	}
	links, err := cl.Links(ctx)
	if err != nil || len(links) != 6 || links[0].SourceNode == links[0].DestNode || links[0].State == "" {
		t.Fatalf("the links are %+v, %v", links, err)
	}

	// A job may run twice, and its key makes its result show once.
	var worker sync.WaitGroup
	working, stop := context.WithCancel(ctx)
	defer worker.Wait()
	defer stop()
	worker.Go(func() {
		options := client.WorkOptions{Concurrency: 8, WithOrigin: true, OnError: func(job client.Job, err error) { t.Log(job.Record.Seq, err) }}
		err := cl.Work(working, "jobs", options, func(ctx context.Context, job client.Job) error {
			if string(job.Record.Data) == `"job50"` {
				c.Nodes[0].Kill()
			}
			_, err := cl.Append(ctx, "results", []client.Record{job.Record}, client.AppendOptions{IdempotencyKey: job.Record.Origin.ID})
			return err
		})
		if !errors.Is(err, context.Canceled) {
			t.Error(err)
		}
	})
	c.Nodes[1].AwaitData("results", want...)
	c.Nodes[1].AwaitReply("GET /v0/topics/jobs", `{"count":0}`)
	c.Nodes[1].AwaitData("results", want...) // and no job's second run has added one
}
