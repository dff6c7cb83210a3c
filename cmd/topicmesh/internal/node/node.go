// Package node is a part of the topicmesh server. It puts the other parts
// together into one running node, starts and stops them in the right order, and
// works on the directory of a stopped one. It knows nothing of flags or signals.
//
// A data directory holds:
//
//	LOCK       held by the one process that may use the directory
//	identity   who the node is; the cluster's
//	catalog/   topics, routers and members; the cluster's
//	records/   the engine's
//	leases/    of the queues with durable leases whose home the node is
//	restoring  there while a restore has not finished
//	restored   on a restored node, the archive that it came from
package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/topicmesh/topicmesh/api"
	"github.com/topicmesh/topicmesh/cluster"
	"github.com/topicmesh/topicmesh/cmd/topicmesh/internal/settings"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/routers"
	"github.com/topicmesh/topicmesh/routers/archiver"
	"github.com/topicmesh/topicmesh/routers/homes"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// A node is gone within ten seconds of being told to stop, which is as long as
// container runtimes wait.
const (
	stopTimeout    = 9 * time.Second
	requestTimeout = 3 * time.Second // of which requests under way get this much
	replayTimeout  = 2 * time.Second // and a replay, which nobody is waiting for
)

// Options describe a node to run.
type Options struct {
	Settings settings.Settings
	Version  string
	Logger   *slog.Logger
	// Ready, if set, is called once the node serves requests.
	Ready func()
}

// phase is what a node is busy with, as far as it matters for cutting it short.
type phase int32

const (
	// replaying: nothing has been acknowledged yet, and recovery can start over.
	replaying phase = iota
	serving
	// saving: the WAL has all that was acknowledged, and syncs by itself. Only
	// the next start is slower if the last checkpoint is not finished.
	saving
)

type node struct {
	Options
	phase atomic.Int32
}

const (
	identityName = "identity"
	catalogName  = "catalog"
	recordsName  = "records"
	leasesName   = "leases"
)

func recordsDir(dataDir string) string { return filepath.Join(dataDir, recordsName) }

// Run runs a node until ctx ends or the node fails. It returns within ten seconds
// of the end of ctx, if need be with the node still at work and its directory
// still locked, so the process must exit afterwards.
func Run(ctx context.Context, options Options) error {
	n := &node{Options: options}
	ended := make(chan error, 1)
	go func() { ended <- n.live(ctx) }()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
	}

	n.Logger.Info("stopping")
	replayDeadline, deadline := time.After(replayTimeout), time.After(stopTimeout)
	for {
		select {
		case err := <-ended:
			return err
		case <-replayDeadline:
			if phase(n.phase.Load()) == replaying {
				n.Logger.Info("stopped during replay; the next start begins it again")
				return nil
			}
		case <-deadline:
			if phase(n.phase.Load()) != saving {
				return fmt.Errorf("the node did not stop within %v; the next start recovers as after a crash", stopTimeout)
			}
			n.Logger.Warn("stopped before the last checkpoint was done; the next start replays the WAL")
			return nil
		}
	}
}

// live is a node's whole life.
func (n *node) live(ctx context.Context) (err error) {
	also := func(step func() error) { err = errors.Join(err, step()) }

	// The lock comes before the port, so that a second start names the first
	// process rather than a port in use.
	unlock, err := vfs.Lock(n.Settings.DataDir)
	if err != nil {
		return err
	}
	defer also(unlock)

	port, err := listen(n.Settings, n.Logger)
	if err != nil {
		return err
	}
	defer port.close()

	members, err := n.openCluster(port)
	if err != nil {
		return err
	}
	defer func() { _ = members.Close() }() // for the early returns; the close below reports

	options := n.Settings.API
	options.Node, options.Version, options.Logger = members.Self().Name, n.Version, n.Logger
	server := api.New(options)
	port.serve(server)
	defer context.AfterFunc(ctx, server.Drain)()

	store, err := n.openEngine(members, server)
	if err != nil {
		return err
	}
	n.phase.Store(int32(serving))
	backup, meshOptions := n.openArchiver(store, members), routers.Options{Engine: store, Cluster: members, Logger: n.Logger}
	if backup != nil {
		meshOptions.OnWrite, meshOptions.Inherit = backup.Written, backup.Inherit
	}
	mesh := routers.New(meshOptions)
	queues, err := homes.New(homes.Options{
		Dir: filepath.Join(n.Settings.DataDir, leasesName), Engine: store, Cluster: members, Routers: mesh, Logger: n.Logger,
	})
	if err != nil {
		return errors.Join(err, store.Close())
	}
	server.Attach(store, members, mesh, queues)
	if backup != nil {
		server.AttachArchive(backup)
	}

	err = n.serve(ctx, port, parts{server, store, members, mesh, queues, backup})

	server.Drain()
	port.close()
	server.Close()
	queues.Close()
	mesh.Close()
	if backup != nil {
		backup.Close()
	}
	also(members.Close)
	n.phase.Store(int32(saving))
	also(store.Close)
	return err
}

func (n *node) openCluster(port *port) (*cluster.Cluster, error) {
	if err := checkNotRestoring(n.Settings.DataDir); err != nil {
		return nil, err
	}
	if damage := missingIdentity(n.Settings.DataDir); damage != nil {
		return nil, damage
	}
	config := n.Settings.Cluster
	config.Dir, config.Host, config.URL = n.Settings.DataDir, n.Settings.Host, port.url
	config.Version, config.Logger = n.Version, n.Logger
	return cluster.Open(config)
}

func (n *node) openEngine(members *cluster.Cluster, server *api.Server) (*engine.Engine, error) {
	// The engine would take this for a new node, and hand out old seqs again.
	if damage := missingRecords(n.Settings.DataDir); damage != nil && members.Catalog().TopicCount() > 0 {
		return nil, damage
	}
	options := n.Settings.Engine
	options.Dir, options.Member, options.Logger = recordsDir(n.Settings.DataDir), members.Self().ID, n.Logger
	options.Catalog, options.Progress, options.OnSync = members.Position, server.SetProgress, server.ObserveSync
	options.KeepDeletes = n.Settings.Archive != nil
	return engine.Open(options)
}

type parts struct {
	server  *api.Server
	store   *engine.Engine
	members *cluster.Cluster
	mesh    *routers.Mesh
	queues  *homes.Homes
	backup  *archiver.Archiver // nil without an archive
}

// serve joins the cluster, turns ready, and returns when the node must stop.
func (n *node) serve(ctx context.Context, port *port, p parts) error {
	if ctx.Err() != nil {
		return nil
	}
	if err := p.members.Start(p.mesh); err != nil {
		return err
	}
	for joined := p.members.Joined(); ; joined = nil {
		select {
		case <-joined:
			if err := n.turnReady(ctx, port, p); err != nil && ctx.Err() == nil {
				return err
			}
		case err := <-p.members.Failed():
			return err
		case err := <-port.failed:
			return fmt.Errorf("accept connections: %w", err)
		case <-ctx.Done():
			return nil
		}
	}
}

func (n *node) turnReady(ctx context.Context, port *port, p parts) error {
	if err := adoptTopics(ctx, p.store, p.members, n.Logger); err != nil {
		return err
	}
	if p.backup != nil {
		p.backup.Start(ctx)
	}
	if p.mesh.Start(ctx); ctx.Err() != nil {
		return ctx.Err()
	}
	p.queues.Start()
	p.server.SetReady()
	n.Logger.Info("ready", "name", p.members.Self().Name, "url", port.url, "data_dir", n.Settings.DataDir, "version", n.Version)
	if n.Ready != nil {
		n.Ready()
	}
	return nil
}
