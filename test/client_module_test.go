package test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

const outsideProgram = `package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/topicmesh/topicmesh/api/client"
	"github.com/topicmesh/topicmesh/transport/sender"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	ctx := context.Background()
	s, err := sender.FromConfig(ctx, "ws::addr="+os.Args[1])
	check(err)
	check(s.Send(ctx, "orders", sender.Record{Data: []byte("1")}))
	check(s.Drain(ctx))
	check(s.Close(ctx))

	c, err := client.New(client.Config{URLs: os.Args[1:]})
	check(err)
	_, err = c.Append(ctx, "orders", []client.Record{{Data: []byte("2")}}, client.AppendOptions{})
	check(err)
	for page, err := range c.Pages(ctx, "orders", client.ReadOptions{}) {
		check(err)
		for _, r := range page.Records {
			fmt.Println(string(r.Data))
		}
	}
}
`

func TestAnotherModuleUsesTheLibrariesWithoutTheServer(t *testing.T) {
	t.Parallel()
	dir, root := t.TempDir(), harness.Root(t)
	sums, err := os.ReadFile(filepath.Join(root, "go.sum"))
	harness.Must(t, err)
	for name, text := range map[string]string{"main.go": outsideProgram, "go.sum": string(sums)} {
		harness.Must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	harness.Go(t, "-C", dir, "mod", "init", "example.com/shop")
	harness.Go(t, "-C", dir, "mod", "edit", "-require", module+"@v0.0.0", "-replace", module+"="+root)
	harness.Go(t, "-C", dir, "build", "-mod=mod", "-o", "shop")

	server := regexp.MustCompile(`hashicorp|labstack|bbolt|prometheus|minio|Azure|topicmesh/topicmesh/(api$|cluster|engine|routers|wal|cmd)`)
	for name := range strings.FieldsSeq(harness.Go(t, "-C", dir, "list", "-deps")) {
		if server.MatchString(name) {
			t.Errorf("the program compiles in %s", name)
		}
	}
	n := harness.StartNode(t)
	program := harness.Command{Binary: filepath.Join(dir, "shop"), Args: []string{strings.TrimPrefix(n.URL, "http://")}}.Start(t)
	if got := program.Exits(0).Stdout(); got != "1\n2\n" {
		t.Fatalf("it printed %q", got)
	}
}
