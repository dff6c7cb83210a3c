package test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/api/contract"
	"github.com/topicmesh/topicmesh/test/harness"
)

func TestServeNeedsNoSettings(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	// Port 4000 may be a developer's own node, so the system picks one.
	p := harness.Command{Args: []string{"serve"}, Env: []string{"TOPICS_PORT=0"}, Dir: dir}.Start(t)
	var url string
	p.Await(func() error {
		if url = regexp.MustCompile(`http://127\.0\.0\.1:\d+`).FindString(p.Stderr()); url == "" {
			return fmt.Errorf("the log names no URL")
		}
		return nil
	})
	c := harness.NewClient(t, url)
	c.Write("orders", "till-1", "A-7")
	c.AwaitData("orders", "A-7")
	c.Do("GET /v0/cluster", "").Is(http.StatusOK, `{"leader":"<string>","nodes":[{"role":"leader","status":"alive"}]}`)
	p.Stop()
	_, err := os.Stat(filepath.Join(dir, "topics-data", "records"))
	harness.Must(t, err)
}

func TestExitCodesTellAWrongCallFromAFailure(t *testing.T) {
	t.Parallel()
	if out := harness.Run(t, "version").Exits(0).Stdout(); !strings.HasPrefix(out, "topicmesh ") {
		t.Errorf("version prints %q", out)
	}
	if out := harness.Run(t, "completion", "bash").Exits(0).Stdout(); !strings.Contains(out, "complete ") {
		t.Errorf("completion prints %.100q", out)
	}
	harness.Run(t, "serv").Exits(2, `did you mean "serve"`)
	harness.Run(t, "cluster", "recovr").Exits(2, `did you mean "recover"`)
	harness.Run(t, "serve", "--cache-bytes", "lots").Exits(2, "--cache-bytes")
	harness.Run(t, "serve", "--join", "127.0.0.1").Exits(2, "--cluster-secret")
	harness.Run(t, "serve", "--host", "0.0.0.0", "--port", "0").Exits(2, "TOPICS_ALLOW_INSECURE_NO_AUTH")
	harness.Command{Args: []string{"serve"}, Env: []string{"TOPICS_MAX_TOPICS=many"}}.Start(t).Exits(2, "TOPICS_MAX_TOPICS")

	absent := filepath.Join(t.TempDir(), "mistyped")
	for _, command := range []string{"check", "repair", "cluster recover"} {
		harness.Run(t, append(strings.Fields(command), "--data-dir", absent)...).Exits(1, "not a node's data directory")
	}
	if _, err := os.Stat(absent); err == nil {
		t.Error("an offline command made the directory")
	}

	n := harness.StartNode(t)
	port := strconv.Itoa(n.Port)
	harness.Run(t, "serve", "--port", port).Exits(1, "--port")
	harness.Run(t, "ready", "--port", port).Exits(0)
	n.Stop()
	harness.Run(t, "ready", "--port", port).Exits(1, "no node answers")
}

func TestASecondProcessOnADirectoryExitsAndNamesTheFirst(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t)
	n.Write("ledger", "", "before")
	for _, command := range []string{"serve --port 0", fmt.Sprint("serve --port ", n.Port), "check", "repair", "cluster recover"} {
		n.Offline(strings.Fields(command)...).Exits(1, n.Dir, fmt.Sprint("in use by process ", n.PID()))
	}
	n.Write("ledger", "", "after")
	n.Kill() // which leaves the lock file behind
	n.Start()
	n.AwaitData("ledger", "before", "after")
}

func TestALoneNodeOpensNoClusterPort(t *testing.T) {
	t.Parallel()
	n := harness.NewSplitCluster(t, 1).Nodes[0] // for a network in which it is the only process
	lone := harness.Command{Args: []string{"serve"}, Launcher: n.Launcher}.Start(t)
	n.TakeAddress(4000)
	lone.Await(n.Ready)
	sockets, err := harness.Tool(append(n.Launcher, "ss", "--listening", "--tcp", "--udp", "--numeric", "--no-header")...)
	harness.Must(t, err)
	if strings.Contains(sockets, "\n") || !strings.Contains(sockets, "127.0.0.1:4000") {
		t.Errorf("with no flags the node listens on\n%s", sockets)
	}
}

func TestEachLimitFollowsItsSetting(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, "--max-topics", "4", "--max-routers", "1", "--max-batch-records", "3", "--max-record-bytes", "2K",
		"--max-meta-bytes", "20", "--max-tag-bytes", "4", "--max-node-bytes", "5", "--max-inflight-per-key", "2",
		"--max-idempotency-keys", "1", "--max-ephemeral-bytes", "4K", "--max-total-bytes", "16K")
	n.Env, n.Secret = []string{"TOPICS_MAX_BODY_BYTES=8KiB", "TOPICS_API_KEYS=key"}, "key"
	n.Start()
	one := func(fields string) string { return `{"records":[{` + fields + `}]}` }
	refused := func(reply *contract.Reply, status int, limit string, most int) {
		t.Helper()
		reply.Is(status, "").Detail(fmt.Sprintf(`{"limit":%q,"max":%d}`, limit, most))
	}
	const post = "POST /v0/topics/a"
	n.Do(post, contract.Batch(3)).Is(201, "")
	refused(n.Do(post, contract.Batch(4)), 400, "max_batch_records", 3)
	refused(n.Do(post, one(`"data":`+contract.Filler(2049))), 400, "max_record_bytes", 2048)
	refused(n.Do(post, one(`"data":1,"meta":{"k":`+contract.Filler(20)+`}`)), 400, "max_meta_bytes", 20)
	refused(n.Do(post, one(`"data":1,"tag":"12345"`)), 400, "max_tag_bytes", 4)
	refused(n.Do(post, one(`"data":1,"node":"123456"`)), 400, "max_node_bytes", 5)
	refused(n.Do(post, one(`"data":`+contract.Filler(9000))), 413, "max_body_bytes", 8192)

	n.Session().Do(post, contract.Batch(1), "Idempotency-Key: one").Is(200, "")
	refused(n.Session().Do(post, contract.Batch(1), "Idempotency-Key: two"), 429, "max_idempotency_keys", 1)

	n.Create("routers/first", `{"source":"b","dest":"c"}`)
	refused(n.Do("PUT /v0/routers/second", `{"source":"b","dest":"c"}`), 429, "max_routers", 1)
	n.Create("topics/ram", `{"durability":"ephemeral"}`)
	refused(n.Do("PUT /v0/topics/fifth", ""), 429, "max_topics", 4)

	untilRefused := func(topic string) (reply *contract.Reply) {
		for i := 0; i < 20 && (reply == nil || reply.Status == http.StatusOK); i++ {
			reply = n.Do("POST /v0/topics/"+topic, one(`"data":`+contract.Filler(1000)))
		}
		return reply
	}
	refused(untilRefused("ram"), 429, "max_ephemeral_bytes", 4096)
	refused(untilRefused("a"), 429, "max_total_bytes", 16384)

	// Of three long polls, one is the third.
	refusals := make(chan error, 3)
	for range cap(refusals) {
		go func() {
			_, err := n.Read("c", harness.Query{WaitMs: 30_000})
			refusals <- err
		}()
	}
	if err := <-refusals; err == nil || !strings.Contains(err.Error(), "429 throttled") {
		t.Errorf("the first poll to end gave %v", err)
	}
}

func TestKeysProbesAndLogsFollowTheirSettings(t *testing.T) {
	t.Parallel()
	keys := filepath.Join(t.TempDir(), "keys")
	harness.Must(t, os.WriteFile(keys, []byte("s3cret-all\ns3cret-reader:read\n"), 0o600))
	n := harness.NewNode(t, "--api-keys-file", keys, "--probe-auth", "--log-format", "json", "--log-level", "debug")
	n.Env, n.Secret = []string{"TOPICS_MAX_TOPIC=5"}, "s3cret-all"
	n.Start()
	n.Write("orders", "", "one")
	n.Secret = "s3cret-reader"
	n.AwaitData("orders", "one")
	n.Do("POST /v0/topics/orders", contract.Batch(1)).Fails(403, "forbidden")
	n.Secret = ""
	n.Do("GET /v0/health", "").Fails(401, "unauthorized")
	harness.Run(t, "ready", "--port", strconv.Itoa(n.Port)).Exits(1)
	harness.Run(t, "ready", "--port", strconv.Itoa(n.Port), "--token", "s3cret-reader").Exits(0)

	n.Signal(syscall.SIGTERM)
	n.Exits(0, "TOPICS_MAX_TOPIC", `"level":"DEBUG"`)
	for line := range strings.Lines(n.Stderr()) {
		if !json.Valid([]byte(line)) || strings.Contains(line, "s3cret") {
			t.Errorf("the log has the line %s", line)
		}
	}
}

func TestTheNumberOfWALShardsMayChangeAfterACrash(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t)
	const topics = 12
	var written []string
	for _, shards := range []string{"8", "1", "3"} {
		n.Flags = []string{"--wal-shards", shards}
		n.Start()
		written = append(written, shards)
		for i := range topics {
			n.Write(fmt.Sprint("t", i), "", shards)
			n.AwaitData(fmt.Sprint("t", i), written...)
		}
		n.Kill()
	}
}

// speaks checks that a client limited to one version of HTTP can write and read.
func speaks(t *testing.T, url string, config *tls.Config, major int) {
	t.Helper()
	c := harness.NewClient(t, url)
	transport := c.HTTP.Transport.(*http.Transport)
	transport.TLSClientConfig, transport.Protocols = config.Clone(), new(http.Protocols)
	transport.Protocols.SetHTTP1(major == 1)
	transport.Protocols.SetHTTP2(major == 2 && config != nil)
	transport.Protocols.SetUnencryptedHTTP2(major == 2 && config == nil)
	topic := fmt.Sprint("http", major)
	c.Write(topic, "", "one")
	c.AwaitData(topic, "one")
	response, err := c.HTTP.Get(url + "/v0/health")
	harness.Must(t, err)
	defer response.Body.Close()
	if response.ProtoMajor != major {
		t.Errorf("the node answered in %s, want HTTP/%d", response.Proto, major)
	}
}

func TestOnePortSpeaksBothVersionsOfHTTP(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t)
	speaks(t, n.URL, nil, 1)
	speaks(t, n.URL, nil, 2)
}

func TestWithACertificateThePortSpeaksOnlyTLS(t *testing.T) {
	t.Parallel()
	certFile, keyFile, trust := selfSigned(t)
	n := harness.NewNode(t, "--tls-cert", certFile, "--tls-key", keyFile)
	cleartext := harness.NewClient(t, n.URL)
	n.URL, n.HTTP.Transport.(*http.Transport).TLSClientConfig = strings.Replace(n.URL, "http:", "https:", 1), trust
	n.Start()
	speaks(t, n.URL, trust, 1)
	speaks(t, n.URL, trust, 2)
	n.Do("GET /v0/cluster", "").Is(200, `{"nodes":[{"url":"`+n.URL+`"}]}`)
	if cleartext.Ready() == nil {
		t.Error("the node answers in cleartext too")
	}
	otherCert, _, _ := selfSigned(t)
	harness.Run(t, "ready", "--port", strconv.Itoa(n.Port), "--tls-cert", certFile).Exits(0)
	harness.Run(t, "ready", "--port", strconv.Itoa(n.Port), "--tls-cert", otherCert).Exits(1, "certificate")
}

func selfSigned(t *testing.T) (certFile, keyFile string, trust *tls.Config) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	harness.Must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	certDER, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	harness.Must(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	harness.Must(t, err)
	certPEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER})
	certFile, keyFile = filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	harness.Must(t, os.WriteFile(certFile, certPEM, 0o600))
	harness.Must(t, os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600))
	trust = &tls.Config{RootCAs: x509.NewCertPool()}
	trust.RootCAs.AppendCertsFromPEM(certPEM)
	return certFile, keyFile, trust
}

func TestSIGTERMEndsPollsAndKeepsWhatWasAcknowledged(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t)
	n.Create("topics/quiet", "")
	n.Create("topics/busy", `{"durability":"memory"}`) // which only a clean stop is sure to keep
	poll := n.Session().Poll("quiet", `{"wait_ms":30000}`)
	stalled, err := net.Dial("tcp", strings.TrimPrefix(n.URL, "http://"))
	harness.Must(t, err)
	defer stalled.Close()
	_, err = fmt.Fprint(stalled, "POST /v0/topics/busy HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\nContent-Length: 99\r\n\r\n{")
	harness.Must(t, err)
	load := harness.NewLoad(t, "busy", harness.Random(t))
	load.Start(n.Client, 4)
	load.AwaitAcks(200)

	n.Stop() // a node that needs more than its ten seconds exits with 1
	poll().Is(http.StatusOK, `{"records":[]}`)
	load.Stop()
	n.Start()
	harness.Must(t, load.Check(n.Client, n.ReadAll("busy", harness.Query{})))
}
