package sender

import (
	"errors"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/transport/sender/internal/spool"
)

func TestEachKeySetsItsOwnField(t *testing.T) {
	const ms = time.Millisecond
	seen := map[string]bool{}
	for text, change := range map[string]func(*config){
		"ws::addr=a": func(*config) {},
		"ws::addr=a, b:5;addr=::1,[::2],[::3]:07;": func(c *config) {
			c.hosts = []string{"a:4000", "b:5", "[::1]:4000", "[::2]:4000", "[::3]:7"}
		},
		"wss::addr=a;token=x;;y=;;;tls_verify=unsafe_off": func(c *config) { c.secure, c.token, c.tlsVerify = true, "x;y=;", verifyNever },
		"https::addr=a;tls_roots=ca.pem;retry_timeout=0;max_record_bytes=2m": func(c *config) {
			c.posts, c.secure, c.tlsRoots, c.retryTimeout, c.recordBytes, c.limits.TotalBytes = true, true, "ca.pem", 0, 2<<20, 20<<20
		},
		"ws::addr=a;sf_dir=/s": func(c *config) { c.dir, c.limits.TotalBytes = "/s", 10<<30 },
		"ws::addr=a;sf_dir=/s;sender_id=t 2;sf_max_total_bytes=1T;sf_max_bytes=1G;sf_durability=flush;drain_orphans=on;max_background_drainers=9": func(c *config) {
			c.dir, c.senderID, c.durability, c.drainOrphans, c.drainers = "/s", "t 2", syncAtFlush, on, 9
			c.limits = spool.Limits{TotalBytes: 1 << 40, SegmentBytes: 1 << 30}
		},
		"ws::addr=a;sf_dir=s;sf_max_total_bytes=64K;sf_sync_interval_millis=3;sf_append_deadline_millis=0": func(c *config) {
			c.dir, c.limits, c.syncInterval, c.appendDeadline = "s", spool.Limits{TotalBytes: 64 << 10, SegmentBytes: 16 << 10}, 3*ms, 0
		},
		"ws::addr=a;sf_max_segment_bytes=2048;auto_flush=off": func(c *config) {
			c.limits.SegmentBytes, c.autoFlush, c.flushRows, c.flushInterval = 2048, off, 0, 0
		},
		"ws::addr=a;auto_flush_rows=off;auto_flush_bytes=8K;auto_flush_interval=7": func(c *config) {
			c.flushRows, c.flushBytes, c.flushInterval = 0, 8<<10, 7*ms
		},
		"ws::addr=a;initial_connect_retry=async;reconnect_max_duration_millis=1;reconnect_max_backoff_millis=2;close_flush_timeout_millis=0": func(c *config) {
			c.initialRetry, c.outageAfter, c.firstBackoff, c.maxBackoff, c.closeTimeout = connectAsync, ms, 2*ms, 2*ms, 0
		},
		"ws::addr=a;reconnect_initial_backoff_millis=9000;request_durable_ack=quorum;durable_ack_keepalive_interval_millis=0": func(c *config) {
			c.firstBackoff, c.maxBackoff, c.durableAck, c.keepalive = 9000*ms, 9000*ms, durableQuorum, 0
		},
	} {
		want := defaultConfig()
		want.hosts, want.limits = []string{"a:4000"}, spool.Limits{TotalBytes: 128 << 20, SegmentBytes: 4 << 20}
		change(want)
		if got, err := parseConfig(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s\ngives %+v, %v\nwant  %+v", text, got, err, want)
		}
		for name := range keys {
			seen[name] = seen[name] || strings.Contains(text, name+"=")
		}
	}
	for name, tried := range seen {
		if !tried {
			t.Errorf("no case has %s", name)
		}
	}
}

func TestAKeyThatIsLeftOutHasItsDocumentedValue(t *testing.T) {
	for bare, defaults := range map[string]string{
		"ws::addr=a;": "sf_max_total_bytes=128M;sf_max_segment_bytes=4M;sf_append_deadline_millis=30000;max_record_bytes=1M;" +
			"auto_flush=on;auto_flush_rows=1000;auto_flush_bytes=off;auto_flush_interval=100;initial_connect_retry=off;" +
			"reconnect_max_duration_millis=300000;reconnect_initial_backoff_millis=100;reconnect_max_backoff_millis=5000;" +
			"close_flush_timeout_millis=5000;request_durable_ack=off;drain_orphans=off",
		"wss::addr=a;sf_dir=s;drain_orphans=on;request_durable_ack=on;": "tls_verify=on;sender_id=default;sf_max_total_bytes=10G;" +
			"sf_durability=periodic;sf_sync_interval_millis=5000;durable_ack_keepalive_interval_millis=200;max_background_drainers=4",
		"http::addr=a;": "retry_timeout=10000",
	} {
		got, bareErr := parseConfig(bare)
		want, err := parseConfig(bare + defaults)
		if err = errors.Join(bareErr, err); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s\ngives %+v, %v\nwant  %+v", bare, got, err, want)
		}
	}
}

var wrongStrings = map[string]string{
	"":                                     "must begin with ws::",
	"tcp::addr=a":                          "must begin with ws::",
	"ws://s3cret@a":                        "must begin with ws::",
	"ws::":                                 "addr is required",
	"ws::addr=":                            "addr has no value",
	"ws::addr=a,,b":                        "addr entry 2",
	"ws::addr=me:s3cret@a":                 "addr entry 1",
	"ws::addr=http://a":                    "addr entry 1",
	"ws::addr=a:65536":                     "addr entry 1",
	"ws::addr=a token=s3cret":              "addr entry 1",
	"ws::addr=a;token=x;s3cret":            "part 3 is not key=value",
	"ws::addr=a;token=x;s3cret==":          "part 3 is not key=value",
	"ws::addr=a;token=s3cret\n":            "token holds a space",
	"ws::addr=a;token=s3cret;token=s3cret": "token is given twice",
	"ws::addr=a;token=s3cret;sf_dri=/s":    "sf_dri is not a known key; did you mean sf_dir?",

	"ws::addr=a;sf_max_bytes=1M;sf_max_segment_bytes=1M":                           "sf_max_segment_bytes is given twice",
	"ws::addr=a;sf_max_bytes=2M;sf_max_total_bytes=1M":                             "sf_max_segment_bytes is more than",
	"ws::addr=a;sf_max_total_bytes=99999999999T":                                   "sf_max_total_bytes must be a size",
	"ws::addr=a;sf_max_total_bytes=K":                                              "sf_max_total_bytes must be a size",
	"ws::addr=a;sf_dir=s;sender_id=..":                                             "sender_id names one folder",
	`ws::addr=a;sf_dir=s;sender_id=a\b`:                                            "sender_id names one folder",
	"ws::addr=a;sender_id=x":                                                       "sender_id makes sense only with sf_dir",
	"ws::addr=a;sf_durability=flush":                                               "sf_durability makes sense only with sf_dir",
	"ws::addr=a;drain_orphans=on":                                                  "drain_orphans makes sense only with sf_dir",
	"ws::addr=a;sf_dir=s;max_background_drainers=2":                                "only with drain_orphans=on",
	"ws::addr=a;sf_dir=s;sf_durability=flush;sf_sync_interval_millis=1":            "only with sf_durability=periodic",
	"ws::addr=a;auto_flush=off;auto_flush_rows=5":                                  "auto_flush_rows makes sense only with auto_flush=on",
	"ws::addr=a;auto_flush_rows=0":                                                 "from 1 to 1000000, or off",
	"ws::addr=a;auto_flush_interval=1s":                                            "milliseconds",
	"ws::addr=a;request_durable_ack=true":                                          "must be off, on or quorum",
	"ws::addr=a;durable_ack_keepalive_interval_millis=1":                           "only with request_durable_ack",
	"ws::addr=a;reconnect_initial_backoff_millis=2;reconnect_max_backoff_millis=1": "is more than reconnect_max_backoff_millis",
	"ws::addr=a;tls_verify=on":                                                     "only with wss:: or https::",
	"wss::addr=a;tls_verify=unsafe_off;tls_roots=x":                                "tls_roots makes sense only with tls_verify=on",
	"ws::addr=a;retry_timeout=1":                                                   "only with http:: or https::",
	"http::addr=a;sf_dir=s":                                                        "sf_dir makes sense only with ws:: or wss::",
	"http::addr=a;request_durable_ack=on":                                          "request_durable_ack makes sense only with ws::",
}

func TestAWrongStringIsRefusedByItsKeyAndShowsNoSecret(t *testing.T) {
	for text, want := range wrongStrings {
		_, err := parseConfig(text)
		if !errors.As(err, new(*ConfigError)) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%q gives %v, want %q", text, err, want)
		}
	}
}

func FuzzConnectString(f *testing.F) {
	for text := range wrongStrings {
		f.Add(text, "pass;word")
	}
	f.Add("wss::addr=a:1,[::1];sf_dir=/s;sender_id=x;sf_max_total_bytes=1G;auto_flush_bytes=1K;", "=")
	f.Fuzz(func(t *testing.T, text, token string) {
		const mark = "S3CRET"
		c, err := parseConfig(text)
		if err != nil {
			if !errors.As(err, new(*ConfigError)) {
				t.Fatalf("%q gives a %T", text, err)
			}
			if _, err := parseConfig(strings.ReplaceAll(text, "=", "="+mark)); err != nil && strings.Contains(err.Error(), mark) {
				t.Fatalf("%q gives %v", text, err)
			}
			return
		}
		if len(c.hosts) == 0 || c.limits.SegmentBytes < 1024 || c.limits.SegmentBytes > c.limits.TotalBytes ||
			c.firstBackoff <= 0 || c.firstBackoff > c.maxBackoff || c.dir != "" && filepath.Dir(c.slot()) != filepath.Clean(c.dir) {
			t.Fatalf("%q gives %+v", text, c)
		}
		if _, bad := parseToken(token); bad == nil && token != "" && c.token == "" {
			scheme, rest, _ := strings.Cut(text, "::")
			with, err := parseConfig(scheme + "::token=" + strings.ReplaceAll(token, ";", ";;") + ";" + rest)
			if c.token = token; err != nil || !reflect.DeepEqual(with, c) {
				t.Fatalf("%q with the token %q gives %+v, %v", text, token, with, err)
			}
		}
	})
}
