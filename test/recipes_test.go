package test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

// startDev runs "topicmesh dev" until it prints its welcome. An empty binary is the
// harness's own.
func startDev(t *testing.T, binary, dir string, port int) *harness.Process {
	t.Helper()
	p := harness.Command{Binary: binary, Args: []string{"dev", "--port", strconv.Itoa(port)}, Dir: dir}.Start(t)
	p.Await(func() error {
		if !strings.Contains(p.Stdout(), "Ctrl-C") {
			return fmt.Errorf("it has printed %q", p.Stdout())
		}
		return nil
	})
	return p
}

// shellBlocks returns the sh blocks of a page of the manual.
func shellBlocks(t *testing.T, page string) (blocks []string) {
	text, err := os.ReadFile(filepath.Join(harness.Root(t), page))
	harness.Must(t, err)
	for _, match := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(string(text), -1) {
		blocks = append(blocks, match[1])
	}
	return blocks
}

// lastReply runs a script in which any failed call is an error.
func lastReply(script string) (string, error) {
	shell := exec.Command("sh", "-ec", `curl() { command curl --silent --show-error --fail --noproxy '*' "$@"; echo; }`+"\n"+script)
	out, err := shell.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%w\n%s\n%s", err, script, out)
	}
	text := strings.TrimSpace(string(out))
	return text[strings.LastIndex(text, "\n")+1:], nil
}

// expectRecords runs a recipe whose last command is a read, and checks the data that
// it gives. That command is repeated on a machine too slow for its wait_ms.
func expectRecords(t *testing.T, script, want string) {
	t.Helper()
	read := strings.LastIndex(script, "curl ")
	_, err := lastReply(script[:read])
	harness.Must(t, err)
	harness.Eventually(t, func() error {
		text, err := lastReply(script[read:])
		if err != nil {
			return err
		}
		var reply struct {
			Records []struct{ Data json.RawMessage }
		}
		if err := json.Unmarshal([]byte(text), &reply); err != nil || len(reply.Records) != 1 || string(reply.Records[0].Data) != want {
			return fmt.Errorf("%s gives %s, want one record with %s", script[read:], text, want)
		}
		return nil
	})
}

func TestTheManualsRecipesRunAsWritten(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("curl"); err != nil {
		harness.Lacking(t, "curl", err)
	}
	port := harness.Ports(t)
	startDev(t, "", "", port)
	here := func(script string) string {
		return regexp.MustCompile(`localhost:400\d`).ReplaceAllStringFunc(script, func(address string) string {
			return fmt.Sprint("127.0.0.1:", port+int(address[len(address)-1]-'0'))
		})
	}

	start, quickStart, _ := strings.Cut(shellBlocks(t, "README.md")[0], "\n")
	if !strings.HasSuffix(start, "go run ./cmd/topicmesh dev") {
		t.Fatalf("the README starts the nodes with %q", start)
	}
	expectRecords(t, here(quickStart), `{"sku":"A-7"}`)

	recipes, wants := shellBlocks(t, "docs/routers.md"), []string{`"Lyon"`, `"pong"`, `21.5`}
	if len(recipes) != len(wants) {
		t.Fatalf("there are %d recipes for routers, and %d are checked", len(recipes), len(wants))
	}
	for i, recipe := range recipes {
		expectRecords(t, here(recipe), wants[i])
	}

	if reply, err := lastReply(here(shellBlocks(t, "docs/queues.md")[0])); err != nil || !strings.Contains(reply, `"acked":1`) {
		t.Errorf("the example of a queue ends with %s, and the error %v", reply, err)
	}
}

func TestDevPrintsCommandsThatWorkAndKeepsItsData(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("curl"); err != nil {
		harness.Lacking(t, "curl", err)
	}
	port, dir := harness.Ports(t), t.TempDir()
	p := startDev(t, "", dir, port)
	expectRecords(t, strings.Join(regexp.MustCompile(`curl .*`).FindAllString(p.Stdout(), -1), "\n"), `{"sku":"A-7"}`)
	p.Signal(syscall.SIGINT)
	p.Exits(0)

	startDev(t, "", dir, port)
	second := harness.NewClient(t, fmt.Sprint("http://127.0.0.1:", port+1))
	second.AwaitReply("GET /v0/topics/orders", `{"count":1}`)
	second.Do("GET /v0/cluster", "").Counts("nodes", 3)
}
