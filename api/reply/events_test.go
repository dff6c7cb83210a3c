package reply

import (
	"net/http/httptest"
	"strings"
	"testing"
)

// Records that arrive by other ways than an append's body need not be compact.
func TestALineBreakInDataCannotEndAnEvent(t *testing.T) {
	response, long := httptest.NewRecorder(), strings.Repeat("1", 2*pieceBytes)
	data := []byte("[1,\n\n2,\r\n3,\r")
	events := BeginEvents(t.Context(), response, 0)
	events.Add("record", "7", data, []byte(long+"\n"), []byte("]"))
	events.End()
	if got, want := response.Body.String(), "retry: 2000\n\nevent: record\nid: 7\ndata: [1,  2,  3, "+long+" ]\n\n"; got != want {
		t.Errorf("got %.100q", got)
	}
	if data[3] != '\n' {
		t.Error("the caller's bytes were changed")
	}
}
