package cli

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/topicmesh/topicmesh/api/client"
	"github.com/topicmesh/topicmesh/cmd/topicmesh/internal/settings"
)

// answering returns the address of a server that gives one reply to whoever has the key.
func answering(t *testing.T, reply string) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("X-Topics-Node", "n1")
		if r.Header.Get("Authorization") != "Bearer s3cret" {
			w.WriteHeader(http.StatusUnauthorized)
		}
		_, _ = io.WriteString(w, reply)
	}))
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

// printed runs a command, which must succeed, and returns its standard output.
func printed(t *testing.T, command *cobra.Command, args ...string) string {
	t.Helper()
	output, err := os.Create(filepath.Join(t.TempDir(), "stdout"))
	if err != nil {
		t.Fatal(err)
	}
	defer output.Close()
	usual := os.Stdout
	os.Stdout = output
	command.SetArgs(args)
	err = command.ExecuteContext(t.Context())
	if os.Stdout = usual; err != nil {
		t.Fatal(err)
	}
	text, err := os.ReadFile(output.Name())
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestOnlyTheTableRemarksOnAHomeThatDoesNotAnswer(t *testing.T) {
	url := "http://" + answering(t, `{"topic":"q","config":{"type":"queue"},"queue":{"home":"n2","estimated":true}}`)
	if text := printed(t, topicGetCommand(), "q", "--url", url, "--token", "s3cret"); !strings.Contains(text, "n2 (it does not answer") {
		t.Errorf("the table is\n%s", text)
	}
	var topic client.Topic
	text := printed(t, topicGetCommand(), "q", "--url", url, "--token", "s3cret", "--json")
	if err := json.Unmarshal([]byte(text), &topic); err != nil || *topic.Queue != (client.QueueState{Home: "n2", Estimated: true}) {
		t.Errorf("the JSON is %s: %v", text, err)
	}
}

func TestReadyTakesAKeyWithALineEndAsTheOtherCommandsDo(t *testing.T) {
	t.Setenv(settings.TokenVariable, "s3cret\n")
	if text := printed(t, readyCommand(), "--host", answering(t, `{"status":"ready"}`)); text != "ready\n" {
		t.Errorf("it printed %q", text)
	}
}

func TestARemovalWhoseReplyWasLostDoesNotClaimThatThereWasSomethingToRemove(t *testing.T) {
	hangsUp := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer hangsUp.Close()
	urls := hangsUp.URL + ",http://" + answering(t, `{"deleted":false}`)
	for kind, command := range map[string]*cobra.Command{"topic": topicRemoveCommand(), "router": routerRemoveCommand(), "member": clusterRemoveCommand()} {
		if text := printed(t, command, "x", "--url", urls, "--token", "s3cret"); !strings.HasPrefix(text, "There is no "+kind+" x now.") {
			t.Errorf("it printed %q", text)
		}
	}
}
