package sender_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/topicmesh/topicmesh/transport/sender"
)

// This needs a node on this machine: run topicmesh serve.
func Example() {
	ctx := context.Background()
	s, err := sender.FromConfig(ctx, "ws::addr=127.0.0.1:4000;")
	if err != nil {
		log.Fatal(err)
	}
	for id := range 3 {
		data, _ := json.Marshal(map[string]int{"id": id})
		if err := s.Send(ctx, "orders", sender.Record{Data: data, Tag: fmt.Sprint("order:", id)}); err != nil {
			log.Fatal(err)
		}
	}
	if err := s.Close(ctx); err != nil { // nil says that all three are acknowledged
		log.Fatal(err)
	}
}

// With sf_dir a producer works while no node does, and its next start carries on.
func Example_storeAndForward() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "spool")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	for range 2 {
		s, err := sender.FromConfig(ctx, "ws::addr=127.0.0.1:1;initial_connect_retry=async;close_flush_timeout_millis=0;"+
			"sf_dir="+dir+";sender_id=till-2;")
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println("recovered:", s.Stats().SpooledRecords)
		if err := s.Send(ctx, "orders", sender.Record{Data: []byte(`{"sku":"A-7"}`)}); err != nil {
			log.Fatal(err)
		}
		if err := s.Flush(ctx); err != nil { // from here on, a crash loses nothing
			log.Fatal(err)
		}
		if left, ok := errors.AsType[*sender.UnackedError](s.Close(ctx)); ok {
			fmt.Println("kept:", left.Kept, "lost:", left.Lost)
		}
	}
	// Output:
	// recovered: 0
	// kept: 1 lost: 0
	// recovered: 1
	// kept: 2 lost: 0
}

// A record that Send refuses has not been taken, and the error's type says why.
func ExampleSender_Send() {
	ctx := context.Background()
	s, err := sender.FromConfig(ctx, "ws::addr=127.0.0.1:1;initial_connect_retry=async;close_flush_timeout_millis=0;"+
		"sf_max_total_bytes=4K;sf_append_deadline_millis=10;")
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close(ctx)

	fmt.Println(s.Send(ctx, "orders", sender.Record{Data: []byte(`1`), Meta: []byte(`[]`)}))
	for err == nil {
		err = s.Send(ctx, "orders", sender.Record{Data: []byte(`{"sku":"A-7"}`)})
	}
	if full, ok := errors.AsType[*sender.SpoolFullError](err); ok {
		fmt.Println("the spool is full; the server is away:", full.Away)
	}
	// Output:
	// record for "orders": meta must be a JSON object
	// the spool is full; the server is away: true
}

// A frame that a node will never take goes to the handler with its records.
func ExampleWithErrorHandler() {
	ctx := context.Background()
	s, err := sender.FromConfig(ctx, "ws::addr=127.0.0.1:4000;request_durable_ack=quorum;", sender.WithErrorHandler(func(err error) {
		if rejected, ok := errors.AsType[*sender.RejectedError](err); ok {
			for _, r := range rejected.Records {
				log.Printf("not in %s: %s", rejected.Topic, r.Data)
			}
		}
		log.Print(err)
	}))
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close(ctx)
}
