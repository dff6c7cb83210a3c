package sender

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/topicmesh/topicmesh/transport/qwp"
	"github.com/topicmesh/topicmesh/transport/sender/internal/spool"
)

// key is one of a connect string. Its errors follow its name, and never quote the
// value: a missing semicolon can put a token in any.
type key struct {
	set   func(c *config, value string) error
	needs []need // without which it would do nothing
}

type need struct {
	what  string
	holds func(*config) bool
}

var (
	withSpool    = need{"ws:: or wss::", func(c *config) bool { return !c.posts }}
	withPosts    = need{"http:: or https::", func(c *config) bool { return c.posts }}
	withTLS      = need{"wss:: or https::", func(c *config) bool { return c.secure }}
	withVerify   = need{"tls_verify=on", func(c *config) bool { return c.tlsVerify == on }}
	withDir      = need{"sf_dir", func(c *config) bool { return c.dir != "" }}
	withPeriodic = need{"sf_durability=periodic", func(c *config) bool { return c.durability == syncPeriodic }}
	withAuto     = need{"auto_flush=on", func(c *config) bool { return c.autoFlush == on }}
	withDurable  = need{"request_durable_ack", func(c *config) bool { return c.durableAck != off }}
	withOrphans  = need{"drain_orphans=on", func(c *config) bool { return c.drainOrphans == on }}
)

// keyOf returns a key that parses its value into a field.
func keyOf[T any](field func(*config) *T, parse func(string) (T, error), needs ...need) key {
	return key{func(c *config, value string) (err error) {
		*field(c), err = parse(value)
		return err
	}, needs}
}

var keys = map[string]key{
	"addr":       {set: addHosts},
	"token":      keyOf(func(c *config) *string { return &c.token }, parseToken),
	"tls_verify": keyOf(func(c *config) *string { return &c.tlsVerify }, oneOf(on, verifyNever), withTLS),
	"tls_roots":  keyOf(func(c *config) *string { return &c.tlsRoots }, parsePath, withTLS, withVerify),

	"auto_flush":          keyOf(func(c *config) *string { return &c.autoFlush }, oneOf(on, off)),
	"auto_flush_rows":     keyOf(func(c *config) *int64 { return &c.flushRows }, orOff(count(qwp.MaxRows)), withAuto),
	"auto_flush_bytes":    keyOf(func(c *config) *int64 { return &c.flushBytes }, orOff(size("1", "16M")), withAuto),
	"auto_flush_interval": keyOf(func(c *config) *time.Duration { return &c.flushInterval }, orOff(millis(1)), withAuto),
	"max_record_bytes":    keyOf(func(c *config) *int64 { return &c.recordBytes }, size("1", "15M")),

	"sf_dir":                    keyOf(func(c *config) *string { return &c.dir }, parsePath, withSpool),
	"sender_id":                 keyOf(func(c *config) *string { return &c.senderID }, parseSenderID, withSpool, withDir),
	"sf_max_total_bytes":        keyOf(func(c *config) *int64 { return &c.limits.TotalBytes }, size("4K", "1024T"), withSpool),
	"sf_max_segment_bytes":      keyOf(func(c *config) *int64 { return &c.limits.SegmentBytes }, size("1K", fmt.Sprint(spool.MaxSegmentBytes>>30, "G")), withSpool),
	"sf_append_deadline_millis": keyOf(func(c *config) *time.Duration { return &c.appendDeadline }, millis(0), withSpool),
	"sf_durability":             keyOf(func(c *config) *string { return &c.durability }, oneOf(syncNever, syncPeriodic, syncAtFlush), withSpool, withDir),
	"sf_sync_interval_millis":   keyOf(func(c *config) *time.Duration { return &c.syncInterval }, millis(1), withSpool, withDir, withPeriodic),

	"initial_connect_retry":            keyOf(func(c *config) *string { return &c.initialRetry }, oneOf(off, on, connectAsync), withSpool),
	"reconnect_max_duration_millis":    keyOf(func(c *config) *time.Duration { return &c.outageAfter }, millis(1), withSpool),
	"reconnect_initial_backoff_millis": keyOf(func(c *config) *time.Duration { return &c.firstBackoff }, millis(1)),
	"reconnect_max_backoff_millis":     keyOf(func(c *config) *time.Duration { return &c.maxBackoff }, millis(1)),
	"close_flush_timeout_millis":       keyOf(func(c *config) *time.Duration { return &c.closeTimeout }, millis(0)),
	"retry_timeout":                    keyOf(func(c *config) *time.Duration { return &c.retryTimeout }, millis(0), withPosts),

	"request_durable_ack":                   keyOf(func(c *config) *string { return &c.durableAck }, oneOf(off, durableArchive, durableQuorum), withSpool),
	"durable_ack_keepalive_interval_millis": keyOf(func(c *config) *time.Duration { return &c.keepalive }, millis(0), withSpool, withDurable),
	"drain_orphans":                         keyOf(func(c *config) *string { return &c.drainOrphans }, oneOf(off, on), withSpool),
	"max_background_drainers":               keyOf(func(c *config) *int64 { return &c.drainers }, count(1024), withSpool, withOrphans),
}

var hostName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9._-]{0,252}$`)

func addHosts(c *config, list string) error {
	for entry := range strings.SplitSeq(list, ",") {
		entry = strings.TrimSpace(entry)
		host, port, err := net.SplitHostPort(entry)
		if err != nil {
			host, port = entry, "4000"
			if inner, ok := strings.CutPrefix(entry, "["); ok && strings.HasSuffix(inner, "]") {
				host = inner[:len(inner)-1]
			}
		}
		address, badAddress := netip.ParseAddr(host)
		number, badPort := strconv.ParseUint(port, 10, 16)
		if badAddress != nil && !hostName.MatchString(host) || address.Zone() != "" || badPort != nil || number == 0 {
			return fmt.Errorf("entry %d must be host or host:port, with no scheme, user or path", len(c.hosts)+1)
		}
		c.hosts = append(c.hosts, net.JoinHostPort(host, strconv.FormatUint(number, 10)))
	}
	return nil
}

func parseToken(value string) (string, error) {
	if strings.ContainsFunc(value, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }) {
		return "", errors.New("holds a space or a control character")
	}
	return value, nil
}

func parsePath(value string) (string, error) {
	if strings.ContainsFunc(value, unicode.IsControl) {
		return "", errors.New("holds a control character")
	}
	return value, nil
}

func parseSenderID(value string) (string, error) {
	if value == "." || value == ".." || strings.ContainsAny(value, `/\`) {
		return "", errors.New("names one folder, so it cannot be . or .. or hold a separator")
	}
	return parsePath(value)
}

func oneOf(choices ...string) func(string) (string, error) {
	return func(value string) (string, error) {
		if last := len(choices) - 1; !slices.Contains(choices, value) {
			return "", fmt.Errorf("must be %s or %s", strings.Join(choices[:last], ", "), choices[last])
		}
		return value, nil
	}
}

func orOff[T any](parse func(string) (T, error)) func(string) (T, error) {
	return func(value string) (parsed T, err error) {
		if value == off {
			return parsed, nil
		}
		if parsed, err = parse(value); err != nil {
			err = fmt.Errorf("%w, or off", err)
		}
		return parsed, err
	}
}

func count(most int64) func(string) (int64, error) {
	return func(value string) (int64, error) {
		n, err := strconv.ParseUint(value, 10, 63)
		if err != nil || n < 1 || int64(n) > most {
			return 0, fmt.Errorf("must be a number from 1 to %d", most)
		}
		return int64(n), nil
	}
}

func millis(least uint64) func(string) (time.Duration, error) {
	return func(value string) (time.Duration, error) {
		n, err := strconv.ParseUint(value, 10, 40) // 34 years, which can be doubled in a Duration
		if err != nil || n < least {
			return 0, fmt.Errorf("must be a number of milliseconds, at least %d and below 2^40", least)
		}
		return time.Duration(n) * time.Millisecond, nil
	}
}

// bytesIn gives 0 for what is not a size.
func bytesIn(value string) int64 {
	shift := 0
	if i := strings.IndexByte("KMGT", value[len(value)-1]&^0x20); i >= 0 {
		shift, value = 10*(i+1), value[:len(value)-1]
	}
	n, err := strconv.ParseUint(value, 10, 62-shift)
	if err != nil {
		return 0
	}
	return int64(n) << shift
}

func size(least, most string) func(string) (int64, error) {
	return func(value string) (int64, error) {
		if n := bytesIn(value); bytesIn(least) <= n && n <= bytesIn(most) {
			return n, nil
		}
		return 0, fmt.Errorf("must be a size from %s to %s, in bytes or ending in K, M, G or T", least, most)
	}
}
