package cli

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/topicmesh/topicmesh/cmd/topicmesh/internal/collector"
	"github.com/topicmesh/topicmesh/cmd/topicmesh/internal/node"
	"github.com/topicmesh/topicmesh/cmd/topicmesh/internal/settings"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

const (
	devNodes = 3
	devPorts = 3 * devNodes // the APIs, then the cluster ports, then gossip
)

const devWelcome = `Three nodes are ready on http://127.0.0.1:%[1]d, :%[2]d and :%[3]d, with their data in %[4]s.
Write on the first and read on the third:

  curl localhost:%[1]d/v0/topics/orders -H 'content-type: application/json' -d '{"node":"till-1","records":[{"data":{"sku":"A-7"}}]}'
  curl localhost:%[3]d/v0/topics/orders/diff -H 'content-type: application/json' -d '{"wait_ms":1000}'

Ctrl-C stops them.
`

func devCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "dev",
		Short: "Run a cluster of three nodes on this machine",
		Long: `Run three nodes in this process, on 127.0.0.1 and without keys.

Their APIs are on --port and the next two ports, and they talk to each other on the
six after those. The data is in the folder dev under --data-dir, and is kept for
the next run.`,
		Example: "  topicmesh dev\n  topicmesh dev --port 5000 --data-dir /tmp/mesh",
		Args:    cobra.NoArgs,
	}
	loader := settings.Offer(command.Flags(), "port", "data-dir", "log-level", "log-format")
	loader.DefaultLogLevel(slog.LevelWarn)
	command.RunE = func(*cobra.Command, []string) error {
		ctx, stop := untilSignal(command.Context())
		defer stop()
		s, err := loader.Load()
		if err != nil {
			return err
		}
		if last := math.MaxUint16 - devPorts + 1; s.Port < 1 || s.Port > last {
			return fmt.Errorf("--port: dev needs %d ports in a row, so give one from 1 to %d", devPorts, last)
		}
		collector.Pace(ctx, devNodes, s.Engine.CacheBytes)
		return failed(runDev(ctx, s))
	}
	return command
}

func runDev(ctx context.Context, base settings.Settings) (err error) {
	base.DataDir = filepath.Join(base.DataDir, "dev")
	unlock, err := vfs.Lock(base.DataDir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, unlock()) }()
	if base.Cluster.Secret, err = devSecret(filepath.Join(base.DataDir, "cluster-secret")); err != nil {
		return err
	}
	base.Cluster.BootstrapExpect = devNodes
	for i := range devNodes {
		base.Cluster.Join = append(base.Cluster.Join, fmt.Sprintf("%s:%d", base.Host, base.Port+2*devNodes+i))
	}

	var ready atomic.Int32
	welcome := func() {
		if ready.Add(1) == devNodes {
			fmt.Printf(devWelcome, base.Port, base.Port+1, base.Port+2, base.DataDir)
		}
	}
	logger := base.Logger()
	nodes, ctx := errgroup.WithContext(ctx)
	for i := range devNodes {
		s, name := base, fmt.Sprintf("node%d", i+1)
		s.Cluster.Name, s.DataDir, s.Port = name, filepath.Join(base.DataDir, name), base.Port+i
		s.Cluster.ClusterPort, s.Cluster.GossipPort = s.Port+devNodes, s.Port+2*devNodes
		nodes.Go(func() error {
			err := node.Run(ctx, node.Options{Settings: s, Version: version(), Logger: logger.With("node", name), Ready: welcome})
			if err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			return nil
		})
	}
	return nodes.Wait()
}

// devSecret returns the secret kept at path, which it makes on the first run.
func devSecret(path string) (string, error) {
	kept, err := os.ReadFile(path)
	if !errors.Is(err, fs.ErrNotExist) {
		return strings.TrimSpace(string(kept)), err
	}
	secret := rand.Text()
	return secret, vfs.Replace(vfs.OS, path, []byte(secret+"\n"))
}
