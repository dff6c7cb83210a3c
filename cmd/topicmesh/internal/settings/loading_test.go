package settings

import (
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

const secret = "s3cret-of-enough-length"

// offer parses a line of flags and NAME=value variables, in an environment that
// has no others.
func offer(t *testing.T, line string, names ...string) (*Loader, error) {
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, variablePrefix) {
			t.Setenv(name, "")
		}
	}
	var args []string
	for word := range strings.FieldsSeq(line) {
		if name, value, _ := strings.Cut(word, "="); strings.HasPrefix(name, variablePrefix) {
			t.Setenv(name, value)
		} else {
			args = append(args, word)
		}
	}
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.SetOutput(io.Discard)
	loader := Offer(flags, names...)
	return loader, flags.Parse(args)
}

func load(t *testing.T, line string) (Settings, error) {
	loader, err := offer(t, line)
	if err != nil {
		return Settings{}, err
	}
	return loader.LoadServer()
}

func mustLoad(t *testing.T, line string) Settings {
	t.Helper()
	s, err := load(t, line)
	if err != nil {
		t.Fatalf("%s: %v", line, err)
	}
	return s
}

func file(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "f")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestTheFlagWinsOverItsVariable(t *testing.T) {
	for line, want := range map[string]string{
		"":                                     "127.0.0.1:4000",
		"TOPICS_PORT=":                         "127.0.0.1:4000",
		"TOPICS_PORT=5":                        "127.0.0.1:5",
		"TOPICS_PORT=5 --port 6":               "127.0.0.1:6",
		"TOPICS_PORT=nonsense --port 6":        "127.0.0.1:6",
		"TOPICS_PORT=5 --host 127.0.0.1:6":     "127.0.0.1:6",
		"TOPICS_HOST=127.0.0.1:5 --port 6":     "127.0.0.1:6",
		"--host 127.0.0.1:6 --port 6":          "127.0.0.1:6",
		"--host ::1":                           "[::1]:4000",
		"--host [::1]":                         "[::1]:4000",
		"--host [::1]:6":                       "[::1]:6",
		"--host :6 TOPICS_API_KEYS=k":          "0.0.0.0:6",
		"--host :: --allow-insecure-no-auth":   "[::]:4000",
		"--host 0.0.0.0 --api-keys a,b:read:x": "0.0.0.0:4000",
	} {
		if got := mustLoad(t, line).Address(); got != want {
			t.Errorf("%q gives %s, want %s", line, got, want)
		}
	}
}

func TestSizesAreReadInPowersOf1024(t *testing.T) {
	for text, want := range map[string]int64{
		"0": 0, "4096": 4096, "12B": 12, "1k": 1 << 10, "64M": 64 << 20, "64MB": 64 << 20, "64MiB": 64 << 20, "1.5GiB": 3 << 29, "2T": 2 << 40,
	} {
		if got := mustLoad(t, "--max-total-bytes "+text).Engine.MaxTotalBytes; got != want {
			t.Errorf("%s is read as %d, want %d", text, got, want)
		}
	}
}

func TestSecretsComeFromFiles(t *testing.T) {
	s := mustLoad(t, "TOPICS_CLUSTER_SECRET=another-secret-of-that-length --cluster-secret-file "+file(t, "\ufeff"+secret+"\r\n")+
		" TOPICS_API_KEYS_FILE="+file(t, "one\r\ntwo:read\r\n")+" TOPICS_JOIN=a,b:1,")
	if s.Cluster.Secret != secret || s.API.Keys.Find("one") == nil || s.API.Keys.Find("two") == nil {
		t.Errorf("the secret is %q, with %d keys", s.Cluster.Secret, len(s.API.Keys))
	}
	if !slices.Equal(s.Cluster.Join, []string{"a", "b:1"}) {
		t.Errorf("the seeds are %q", s.Cluster.Join)
	}
}

func TestABadSettingIsNamedAndNoSecretIsShown(t *testing.T) {
	empty, clustered := file(t, "\n"), " --cluster-secret "+secret
	for line, want := range map[string]string{
		"--port 65536":                             "--port",
		"TOPICS_PORT=http":                         "TOPICS_PORT",
		"--host 127.0.0.1:x":                       "--host",
		"--host=":                                  "--host",
		"--host 127.0.0.1:5 --port 6":              "--port",
		"--host 0.0.0.0":                           "TOPICS_ALLOW_INSECURE_NO_AUTH",
		"--host :5":                                "TOPICS_ALLOW_INSECURE_NO_AUTH",
		"--host :: TOPICS_API_KEYS=":               "TOPICS_ALLOW_INSECURE_NO_AUTH",
		"TOPICS_ALLOW_INSECURE_NO_AUTH=maybe":      "TOPICS_ALLOW_INSECURE_NO_AUTH",
		"--data-dir=":                              "--data-dir",
		"--name a/b":                               "--name",
		"--wal-shards 0":                           "--wal-shards",
		"--cache-bytes 128":                        "--cache-bytes",
		"--max-total-bytes 0.5":                    "--max-total-bytes",
		"--max-total-bytes 1e30":                   "--max-total-bytes",
		"--max-total-bytes 999999T":                "--max-total-bytes",
		"--max-body-bytes 2GiB":                    "--max-body-bytes",
		"TOPICS_MAX_TOPICS=-1":                     "TOPICS_MAX_TOPICS",
		"TOPICS_LOG_LEVEL=loud":                    "TOPICS_LOG_LEVEL",
		"--log-format xml":                         "--log-format",
		"TOPICS_API_KEYS=k:s3cret":                 "TOPICS_API_KEYS",
		"TOPICS_PROBE_AUTH=true":                   "TOPICS_PROBE_AUTH",
		"--api-keys-file " + empty:                 "--api-keys-file",
		"--api-keys-file " + empty + ".gone":       "--api-keys-file",
		"--tls-cert " + empty:                      "--tls-key",
		"--tls-key x --tls-cert " + empty:          "--tls-cert",
		"--cluster-secret s3cret":                  "--cluster-secret",
		"--cluster-secret=":                        "--cluster-secret",
		"TOPICS_JOIN=a":                            "TOPICS_JOIN",
		"--gossip-port 9":                          "--cluster-secret",
		"--join a:b" + clustered:                   "--join",
		"--advertise a:1" + clustered:              "--advertise",
		"--bootstrap-expect 0" + clustered:         "--bootstrap-expect",
		"--cluster-port 4000" + clustered:          "--cluster-port",
		"--cluster-secret-file any" + clustered:    "not both",
		"--cluster-port 7946 --port 1" + clustered: "--gossip-port",
	} {
		if _, err := load(t, line); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%q gives the error %v, want one with %s", line, err, want)
		}
	}
}

func TestACommandReadsOnlyTheVariablesThatItOffers(t *testing.T) {
	loader, _ := offer(t, "TOPICS_HOST=0.0.0.0 TOPICS_PORT=5", "port")
	if s, err := loader.Load(); err != nil || s.Address() != "127.0.0.1:5" {
		t.Errorf("the address is %s, with the error %v", s.Address(), err)
	}
}

func TestAMisspeltVariableIsNoticed(t *testing.T) {
	loader, _ := offer(t, "TOPICS_API_KEY=k TOPICS_PORT=5 TOPICS_TOKEN=k")
	if strays := loader.Strays(); !slices.Equal(strays, []string{"TOPICS_API_KEY"}) {
		t.Errorf("the strays are %q", strays)
	}
}

func TestASettingThatIsLeftOutHasItsDocumentedValue(t *testing.T) {
	const cluster = "--cluster-secret " + secret
	want := mustLoad(t, cluster+` --host 127.0.0.1 --port 4000 --data-dir ./topics-data --cluster-port 7400 --gossip-port 7946
		--cache-bytes 128MiB --max-ephemeral-bytes 1GiB --max-total-bytes 0 --max-idempotency-keys 2000000 --max-topics 100000
		--max-routers 10000 --max-watch-sessions 10000 --max-sse-connections 10000 --max-sse-connections-per-key 1000
		--max-inflight-per-key 1000 --max-body-bytes 64MiB --max-batch-records 10000 --max-record-bytes 1MiB
		--max-meta-bytes 16KiB --max-tag-bytes 256 --max-node-bytes 128 --log-level info --log-format text`)
	if got := mustLoad(t, cluster); !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestEverySettingIsDocumented(t *testing.T) {
	page, err := os.ReadFile("../../../../docs/settings.md")
	if err != nil {
		t.Fatal(err)
	}
	loader, _ := offer(t, "")
	loader.flags.VisitAll(func(f *pflag.Flag) {
		if !strings.Contains(string(page), "`--"+f.Name+"`") {
			t.Errorf("docs/settings.md lacks --%s", f.Name)
		}
	})
}
