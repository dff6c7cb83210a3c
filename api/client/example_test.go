package client_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"github.com/topicmesh/topicmesh/api/client"
)

// The examples run against the nodes in TOPICS_URL, such as those of "topicmesh dev".
func exampleClient() *client.Client {
	c, err := client.New(client.Config{URLs: strings.Split(os.Getenv("TOPICS_URL"), ","), Token: os.Getenv("TOPICS_TOKEN")})
	if err != nil {
		log.Fatal(err)
	}
	return c
}

func Example() {
	ctx := context.Background()
	c, err := client.New(client.Config{URLs: strings.Split(os.Getenv("TOPICS_URL"), ",")})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	data, _ := json.Marshal(map[string]string{"sku": "A-7"})
	if _, err := c.Append(ctx, "orders", []client.Record{{Data: data, Tag: "order:17"}}, client.AppendOptions{}); err != nil {
		log.Fatal(err)
	}
	for page, err := range c.Pages(ctx, "orders", client.ReadOptions{}) {
		if err != nil {
			log.Fatal(err)
		}
		for _, r := range page.Records {
			fmt.Printf("%s %s\n", r.Tag, r.Data)
		}
	}
	// Output: order:17 {"sku":"A-7"}
}

// A key of your own makes an append safe to repeat even after the program has restarted.
func ExampleClient_Append() {
	ctx, c := context.Background(), exampleClient()
	defer c.Close()

	payment := []client.Record{{Data: json.RawMessage(`{"order":17,"cents":1250}`)}}
	for range 2 {
		result, err := c.Append(ctx, "payments", payment, client.AppendOptions{IdempotencyKey: "payment-17", Ack: client.AckQuorum})
		if _, uncertain := errors.AsType[*client.UncertainError](err); uncertain {
			log.Fatal("repeat it with the same key: ", err)
		} else if err != nil {
			log.Fatal("nothing was written: ", err)
		}
		fmt.Println("deduped:", result.Deduped)
	}
	// Output:
	// deduped: false
	// deduped: true
}

func ExampleClient_PutTopic() {
	ctx, c := context.Background(), exampleClient()
	defer c.Close()

	config, _, err := c.PutTopic(ctx, "audit", client.TopicPatch{Durability: client.DurabilityFsync, TTL: new(72 * time.Hour)})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(config.Durability, config.TTL, config.Mirror)
	// Output: fsync 72h0m0s all
}

func ExampleClient_Watch() {
	ctx, c := context.Background(), exampleClient()
	defer c.Close()
	if _, err := c.Append(ctx, "readings", []client.Record{{Data: json.RawMessage(`21.5`)}}, client.AppendOptions{}); err != nil {
		log.Fatal(err)
	}

	var stored client.Cursor // from the last run; empty the first time
	for event, err := range c.Watch(ctx, map[string]client.Start{"readings": {Cursor: stored}}, client.WatchOptions{}) {
		if err != nil {
			log.Fatal(err)
		}
		if event.Tombstone != nil {
			fmt.Println("lost about", event.Tombstone.Missed, "records")
		}
		for _, r := range event.Records {
			fmt.Println(event.Topic, string(r.Data))
		}
		stored = event.Cursor
		if event.Kind == client.EventCaughtUp {
			break // a service would stay
		}
	}
	fmt.Println("has a cursor:", stored != "")
	// Output:
	// readings 21.5
	// has a cursor: true
}

func ExampleClient_Work() {
	c := exampleClient()
	defer c.Close()
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	options := client.AppendOptions{Config: &client.TopicPatch{Type: client.TypeQueue}}
	if _, err := c.Append(ctx, "thumbnails", []client.Record{{Data: json.RawMessage(`"cat.png"`)}}, options); err != nil {
		log.Fatal(err)
	}

	err := c.Work(ctx, "thumbnails", client.WorkOptions{Concurrency: 4}, func(_ context.Context, job client.Job) error {
		var file string
		if err := json.Unmarshal(job.Record.Data, &file); err != nil {
			return err // it will be handed out again
		}
		fmt.Println("shrinking", file)
		stop() // a service would stop at a signal
		return nil
	})
	fmt.Println(err)
	// Output:
	// shrinking cat.png
	// context canceled
}
