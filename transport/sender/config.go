package sender

import (
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/agnivade/levenshtein"

	"github.com/topicmesh/topicmesh/transport/qwp"
	"github.com/topicmesh/topicmesh/transport/sender/internal/spool"
)

// The values of keys that offer a choice.
const (
	on, off = "on", "off"

	durableArchive, durableQuorum = on, "quorum"

	syncNever, syncPeriodic, syncAtFlush = "memory", "periodic", "flush"

	connectAsync = "async"
	verifyNever  = "unsafe_off"
)

// config is a connect string that makes sense.
type config struct {
	posts, secure bool // from the scheme
	hosts         []string
	token         string
	tlsVerify     string
	tlsRoots      string

	autoFlush     string
	flushRows     int64 // 0 is off, as for the next two
	flushBytes    int64
	flushInterval time.Duration
	recordBytes   int64

	dir, senderID  string
	limits         spool.Limits
	appendDeadline time.Duration
	durability     string
	syncInterval   time.Duration

	initialRetry             string
	outageAfter              time.Duration
	firstBackoff, maxBackoff time.Duration
	closeTimeout             time.Duration
	retryTimeout             time.Duration

	durableAck   string
	keepalive    time.Duration
	drainOrphans string
	drainers     int64
	handler      func(error)

	// These have no key, and only tests change them.
	silence      time.Duration // how long a host may say nothing before the next is tried
	detour       time.Duration // the same at the upgrade, while another host is waiting to take the frames
	scanInterval time.Duration // between searches for orphans
}

func defaultConfig() *config {
	return &config{
		tlsVerify: on, autoFlush: on, flushRows: 1000, flushInterval: 100 * time.Millisecond, recordBytes: 1 << 20,
		senderID: "default", appendDeadline: 30 * time.Second, durability: syncPeriodic, syncInterval: 5 * time.Second,
		initialRetry: off, outageAfter: 5 * time.Minute, firstBackoff: 100 * time.Millisecond, maxBackoff: 5 * time.Second,
		closeTimeout: 5 * time.Second, retryTimeout: 10 * time.Second,
		durableAck: off, keepalive: 200 * time.Millisecond, drainOrphans: off, drainers: 4,
		silence: 8 * time.Second, detour: time.Second, scanInterval: 10 * time.Second,
	}
}

// slot is empty for a spool in memory.
func (c *config) slot() string {
	if c.dir == "" {
		return ""
	}
	return filepath.Join(c.dir, c.senderID)
}

func parseConfig(text string) (*config, error) {
	c := defaultConfig()
	scheme, rest, _ := strings.Cut(text, "::")
	if !slices.Contains([]string{"ws", "wss", "http", "https"}, scheme) {
		return nil, &ConfigError{Problem: "it must begin with ws::, wss::, http:: or https::, as in ws::addr=localhost:4000;"}
	}
	c.posts, c.secure = scheme[0] == 'h', scheme == "wss" || scheme == "https"

	var given []string
	for rest != "" {
		var name, value string
		var err error
		if name, value, rest, err = cutPair(rest, len(given)+1); err != nil {
			return nil, err
		}
		if name != "addr" && slices.ContainsFunc(given, func(earlier string) bool { return spelling(earlier) == spelling(name) }) {
			return nil, &ConfigError{name, "is given twice"}
		}
		if value == "" {
			return nil, &ConfigError{name, "has no value"}
		}
		if err := keys[spelling(name)].set(c, value); err != nil {
			return nil, &ConfigError{name, err.Error()}
		}
		given = append(given, name)
	}
	for _, name := range given {
		for _, need := range keys[spelling(name)].needs {
			if !need.holds(c) {
				return nil, &ConfigError{name, "makes sense only with " + need.what}
			}
		}
	}
	return c, c.complete(given)
}

func spelling(name string) string {
	if name == "sf_max_bytes" {
		return "sf_max_segment_bytes"
	}
	return name
}

var looksLikeKey = regexp.MustCompile(`^[a-z_]{1,48}$`)

// cutPair names an unknown key only if it looks like one: what follows a lone
// semicolon in a token is a part of that token.
func cutPair(text string, place int) (name, value, rest string, err error) {
	name, rest, found := strings.Cut(text, "=")
	if !found || !looksLikeKey.MatchString(name) {
		return "", "", "", &ConfigError{Problem: fmt.Sprintf(
			"part %d is not key=value, with the key in lower case and no spaces; write ;; for a semicolon in a value", place)}
	}
	if _, known := keys[spelling(name)]; !known {
		problem := "is not a known key"
		nearest := slices.MinFunc(slices.Sorted(maps.Keys(keys)), func(a, b string) int {
			return levenshtein.ComputeDistance(name, a) - levenshtein.ComputeDistance(name, b)
		})
		if levenshtein.ComputeDistance(name, nearest) <= 1+len(name)/3 {
			problem += "; did you mean " + nearest + "?"
		}
		return "", "", "", &ConfigError{name, problem}
	}
	var joined strings.Builder
	for {
		part, after, _ := strings.Cut(rest, ";")
		joined.WriteString(part)
		var doubled bool
		if rest, doubled = strings.CutPrefix(after, ";"); !doubled {
			return name, joined.String(), rest, nil
		}
		joined.WriteByte(';')
	}
}

const defaultSegmentBytes = 4 << 20

// complete fills in the defaults that depend on other keys, and checks pairs of keys.
func (c *config) complete(given []string) error {
	limits := &c.limits
	switch {
	case limits.TotalBytes != 0:
	case c.posts: // only a queue of what is being posted, with room for the largest record
		limits.TotalBytes = qwp.MaxMessageBytes + defaultSegmentBytes
	case c.dir == "":
		limits.TotalBytes = 128 << 20
	default:
		limits.TotalBytes = 10 << 30
	}
	if limits.SegmentBytes == 0 {
		limits.SegmentBytes = min(defaultSegmentBytes, limits.TotalBytes/4)
	}
	if c.autoFlush == off {
		c.flushRows, c.flushBytes, c.flushInterval = 0, 0, 0
	}
	if !slices.Contains(given, "reconnect_initial_backoff_millis") {
		c.firstBackoff = min(c.firstBackoff, c.maxBackoff)
	} else if !slices.Contains(given, "reconnect_max_backoff_millis") {
		c.maxBackoff = max(c.firstBackoff, c.maxBackoff)
	}
	switch {
	case len(c.hosts) == 0:
		return &ConfigError{"addr", "is required, as in addr=localhost:4000"}
	case limits.SegmentBytes > limits.TotalBytes:
		return &ConfigError{"sf_max_segment_bytes", "is more than sf_max_total_bytes"}
	case c.firstBackoff > c.maxBackoff:
		return &ConfigError{"reconnect_initial_backoff_millis", "is more than reconnect_max_backoff_millis"}
	case c.drainOrphans == on && c.dir == "":
		return &ConfigError{"drain_orphans", "makes sense only with " + withDir.what}
	}
	return nil
}
