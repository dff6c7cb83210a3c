// Package settings is a part of the topicmesh server. It turns flags and TOPICS_
// variables into the options of the other parts.
//
// A flag wins over its variable, and an empty variable counts as unset. Every
// error names the setting at fault, and none quotes a secret. The package reads
// the files that settings name, but opens no port and writes nothing.
package settings

import (
	"crypto/tls"
	"log/slog"
	"math"
	"net"
	"os"
	"strconv"

	"github.com/spf13/pflag"

	"github.com/topicmesh/topicmesh/api"
	"github.com/topicmesh/topicmesh/api/body"
	"github.com/topicmesh/topicmesh/cluster"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/transport/objstore"
)

// Settings is all that a node is told. The options of its parts hold only what a
// user chooses; whoever starts the node fills in the rest.
type Settings struct {
	Host    string
	Port    int
	DataDir string

	TLSCertFile string
	Certificate *tls.Certificate // nil: cleartext

	API     api.Options
	Cluster cluster.Config
	Engine  engine.Options
	Archive objstore.Store // nil: none

	LogLevel  slog.Level
	LogFormat string
}

// Address is the host and port of the API.
func (s Settings) Address() string { return net.JoinHostPort(s.Host, strconv.Itoa(s.Port)) }

// Logger returns a logger that writes to standard error.
func (s Settings) Logger() *slog.Logger {
	options := &slog.HandlerOptions{Level: s.LogLevel}
	if s.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options))
}

const (
	maxPort = math.MaxUint16
	// noMax is far beyond any real setting, yet leaves room to add such values up.
	noMax = 1 << 56
)

// define is the one table of settings.
func (l *Loader) define(f *pflag.FlagSet) {
	s := &l.settings
	s.API.Limits = api.DefaultLimits()
	limits := &s.API.Limits

	f.StringVar(&s.Host, "host", "127.0.0.1", "the `host` or host:port to listen on")
	f.Var(count(&s.Port, 4000, 0, maxPort), "port", "the port of the API")
	f.StringVar(&s.DataDir, "data-dir", "./topics-data", "the `directory` that holds the data")
	f.StringVar(&s.Cluster.Name, "name", "", "this node's `name` (default: the host name at first start, then remembered)")

	f.StringVar(&s.Cluster.Secret, "cluster-secret", "", "the `secret` that a cluster's nodes share, 16 characters or more")
	f.StringVar(&l.secretFile, "cluster-secret-file", "", "a `file` that holds the cluster secret")
	f.Var(count(&s.Cluster.ClusterPort, 7400, 1, maxPort), "cluster-port", "the port for Raft and mirroring")
	f.Var(count(&s.Cluster.GossipPort, 7946, 1, maxPort), "gossip-port", "the port for discovery, TCP and UDP")
	f.StringVar(&s.Cluster.Advertise, "advertise", "", "the `host` that peers should use (default: worked out)")
	f.StringSliceVar(&s.Cluster.Join, "join", nil, "other nodes' gossip `addresses`, comma-separated; the port is optional")
	f.Var(count(&s.Cluster.BootstrapExpect, 0, 1, 1000), "bootstrap-expect", "found a cluster once this many nodes have met (default: wait to be let in)")

	f.StringVar(&l.keys, "api-keys", "", "comma-separated `keys`, each secret[:scopes[:prefixes]]")
	f.StringVar(&l.keysFile, "api-keys-file", "", "a `file` that holds the keys")
	f.BoolVar(&s.API.ProbeAuth, "probe-auth", false, "health and readiness need a key too")
	f.BoolVar(&l.allowNoAuth, "allow-insecure-no-auth", false, "listen beyond loopback although there are no keys")
	f.StringVar(&s.TLSCertFile, "tls-cert", "", "a PEM `file` with the API's certificate chain")
	f.StringVar(&l.tlsKeyFile, "tls-key", "", "a PEM `file` with the certificate's key")
	f.StringSliceVar(&l.origins, "cors-origins", nil, "`origins` whose web pages may call the API, comma-separated, or *")

	f.StringVar(&l.archiveURL, "archive-url", "", "the archive's `URL`: s3://, gs://, azblob:// or file://")
	f.Var(count(&s.Engine.Shards, 0, 1, 64), "wal-shards", "WAL files for each durability class (default: the cores, at most 8)")
	f.Var(size(&s.Engine.CacheBytes, 128<<20, 1<<20, noMax), "cache-bytes", "memory for reading stored records")
	f.Var(size(&s.Engine.MaxEphemeralBytes, 1<<30, 0, noMax), "max-ephemeral-bytes", "memory for all ephemeral topics")
	f.Var(size(&s.Engine.MaxTotalBytes, 0, 0, noMax), "max-total-bytes", "bytes of all live records on this node")
	f.Var(count(&s.Engine.MaxKeys, 2_000_000, 0, noMax), "max-idempotency-keys", "idempotency keys remembered at one time")
	f.Var(count(&s.Cluster.MaxTopics, 100_000, 0, noMax), "max-topics", "topics in the cluster")
	f.Var(count(&s.Cluster.MaxRouters, 10_000, 0, noMax), "max-routers", "routers in the cluster")
	f.Var(count(&limits.InflightPerKey, limits.InflightPerKey, 0, noMax), "max-inflight-per-key", "requests under way with one API key")
	f.Var(count(&limits.WatchSessions, limits.WatchSessions, 0, noMax), "max-watch-sessions", "watch sessions that this node knows, whichever node made them")
	f.Var(count(&limits.Streams, limits.Streams, 0, noMax), "max-sse-connections", "open event streams and WebSockets")
	f.Var(count(&limits.StreamsPerKey, limits.StreamsPerKey, 0, noMax), "max-sse-connections-per-key", "those of them that one API key may hold")
	f.Var(size(&limits.BodyBytes, limits.BodyBytes, 0, body.Ceiling), "max-body-bytes", "one request body, unpacked")
	f.Var(count(&limits.BatchRecords, limits.BatchRecords, 0, noMax), "max-batch-records", "records in one append")
	f.Var(size(&limits.RecordBytes, limits.RecordBytes, 0, noMax), "max-record-bytes", "a record's data plus meta")
	f.Var(size(&limits.MetaBytes, limits.MetaBytes, 0, noMax), "max-meta-bytes", "a record's meta")
	f.Var(size(&limits.TagBytes, limits.TagBytes, 0, noMax), "max-tag-bytes", "a record's tag")
	f.Var(size(&limits.NodeBytes, limits.NodeBytes, 0, noMax), "max-node-bytes", "a record's node label")

	f.TextVar(&s.LogLevel, "log-level", slog.LevelInfo, "the lowest `level` logged: debug, info, warn or error")
	f.Var(oneOf(&s.LogFormat, "text", "json"), "log-format", "how log lines are written")
}
