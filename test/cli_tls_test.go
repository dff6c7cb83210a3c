package test

import (
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

func TestCommandsReachANodeOverTLSOnlyIfTheyTrustIt(t *testing.T) {
	t.Parallel()
	certFile, keyFile, _ := selfSigned(t)
	n := harness.NewNode(t, "--tls-cert", certFile, "--tls-key", keyFile)
	n.Launch()
	start := func(args ...string) *harness.Process {
		env := []string{"TOPICS_URL=" + strings.Replace(n.URL, "http", "https", 1)}
		return harness.Command{Args: args, Env: env, Stdin: strings.NewReader(`"a"`)}.Start(t)
	}
	start("topic", "set", "orders", "--tls-roots", certFile, "--retry-for", "1m").Exits(0)
	start("send", "orders", "--tls-roots", certFile).Exits(0)
	harness.Must(t, harness.Difference(printedLines(start("tail", "-f", "orders", "--data", "--tls-roots", certFile), 1), []string{"a"}))

	start("topic", "ls").Exits(1, "certificate", "--tls-roots")
	start("send", "orders").Exits(1, "certificate", "--tls-roots")
	start("topic", "ls", "--url", n.URL).Exits(1, "begin its URL with https://")
}
