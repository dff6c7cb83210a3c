package main

import (
	"io"
	"net/http"
	"os"

	"github.com/labstack/echo/v4"
)

// serveDiscard is the floor for small writes: the same HTTP stack with no work behind it.
func serveDiscard(address string) error {
	e := echo.New()
	e.Any("/*", func(c echo.Context) error {
		if _, err := io.Copy(io.Discard, c.Request().Body); err != nil {
			return err
		}
		c.Response().Header().Set("X-Topics-Node", "none")
		return c.JSONBlob(http.StatusOK, []byte(`{"first_seq":1,"last_seq":1,"head_seq":1}`))
	})
	return e.Start(address)
}

func startDiscard(s *session) (system, error) {
	t, port := &topicmesh{session: s, topic: "bench"}, freePort()
	self, err := os.Executable()
	if err == nil {
		err = s.launch(nil, self, "-discard", loopback(port))
	}
	if err == nil {
		err = t.connect(port)
	}
	if err != nil {
		return nil, err
	}
	return t, s.until(func() error { return t.clients[0].Ready(s.ctx) })
}
