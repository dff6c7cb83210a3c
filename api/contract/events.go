package contract

import (
	"bufio"
	"encoding/json"
	"io"
	"net/http"
	"strings"
)

// Event is one Server-Sent Event. Its Reply holds the data.
type Event struct {
	Name, ID string
	*Reply
}

// EventStream reads Server-Sent Events by the rules that browsers follow.
type EventStream struct {
	// Reply is the status and header, and the whole answer if it was a refusal.
	*Reply
	LastID   string
	Retry    string
	Comments []string

	body  io.ReadCloser
	lines *bufio.Reader
	ready []string // lines that a carriage return has parted
}

// OpenEvents makes a GET that may be answered with events. The test's end closes it.
func (s *Session) OpenEvents(path string, headers ...string) *EventStream {
	s.Helper()
	call := "GET " + path
	response, err := s.request(call, nil, append([]string{"Accept: text/event-stream"}, headers...)) //nolint:bodyclose // by Close
	if err != nil {
		s.Fatalf("%s: %v", call, err)
	}
	stream := &EventStream{body: response.Body, lines: bufio.NewReader(response.Body)}
	s.Cleanup(stream.Close)
	if response.Header.Get("Content-Type") == "text/event-stream" {
		stream.Reply = &Reply{session: s, call: call, Status: response.StatusCode, Header: response.Header}
	} else {
		stream.Reply = s.replyOf(call, response)
	}
	stream.checkConventions()
	return stream
}

// Watch makes a session and returns the path of its stream.
func (s *Session) Watch(body string) string {
	s.Helper()
	return s.Do("POST /v0/watch", body).Is(http.StatusOK, "").String("stream_url")
}

// Follow opens a stream that must not be refused.
func (s *Session) Follow(path string, headers ...string) *EventStream {
	s.Helper()
	stream := s.OpenEvents(path, headers...)
	stream.Is(http.StatusOK, "")
	return stream
}

// Close hangs up.
func (e *EventStream) Close() { _ = e.body.Close() }

func (e *EventStream) line() (string, error) {
	if len(e.ready) == 0 {
		text, err := e.lines.ReadString('\n')
		if err != nil {
			return "", err
		}
		e.ready = strings.Split(strings.TrimSuffix(text[:len(text)-1], "\r"), "\r")
	}
	line := e.ready[0]
	e.ready = e.ready[1:]
	return line, nil
}

// block reads up to the next empty line. The event is nil if there was no data.
func (e *EventStream) block() (*Event, error) {
	var (
		event = &Event{Reply: &Reply{session: e.session, call: e.call, Status: e.Status}}
		data  []string
	)
	for {
		line, err := e.line()
		if err != nil {
			return nil, err
		}
		if line == "" {
			break
		}
		field, value, _ := strings.Cut(line, ":")
		switch value = strings.TrimPrefix(value, " "); field {
		case "":
			e.Comments = append(e.Comments, value)
		case "retry":
			e.Retry = value
		case "event":
			event.Name = value
		case "id":
			event.ID = value
		case "data":
			data = append(data, value)
		}
	}
	if event.ID != "" {
		e.LastID = event.ID
	}
	if data == nil {
		return nil, nil
	}
	event.Text = strings.Join(data, "\n")
	return event, json.Unmarshal([]byte(event.Text), &event.value)
}

// Next waits for an event. At a clean end of the stream the error is io.EOF.
func (e *EventStream) Next() (*Event, error) {
	for {
		if event, err := e.block(); event != nil || err != nil {
			return event, err
		}
	}
}

// Expect checks the next event's name, and its data in the sense of Reply.Is.
func (e *EventStream) Expect(name, want string) *Event {
	e.session.Helper()
	event, err := e.Next()
	if err != nil {
		e.failf("want the event %s %s: %v", name, want, err)
	}
	if event.Name != name {
		event.failf("the event is %s, want %s %s", event.Name, name, want)
	}
	event.Is(http.StatusOK, want)
	return event
}

// ExpectComment returns the next comment, which must come before any event.
func (e *EventStream) ExpectComment() string {
	e.session.Helper()
	for had := len(e.Comments); len(e.Comments) == had; {
		if event, err := e.block(); event != nil || err != nil {
			e.failf("want a comment, not %+v, %v", event, err)
		}
	}
	return e.Comments[len(e.Comments)-1]
}

// ExpectEnd checks that the server ends the stream with no further event.
func (e *EventStream) ExpectEnd() {
	e.session.Helper()
	if event, err := e.Next(); err != io.EOF { //nolint:errorlint // it is never wrapped
		e.failf("want the end of the stream, not %+v, %v", event, err)
	}
}
