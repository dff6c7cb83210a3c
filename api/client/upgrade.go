package client

import (
	"errors"
	"io"
	"net/http"
)

// forUpgrades returns a client whose upgraded connections never give io.EOF. The
// WebSocket library would pass that on as the end of a message that has only partly come.
func forUpgrades(c http.Client) *http.Client {
	c.Transport = upgrades{c.Transport}
	return &c
}

type upgrades struct{ next http.RoundTripper }

func (u upgrades) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := u.next.RoundTrip(request)
	if err == nil && response.StatusCode == http.StatusSwitchingProtocols {
		if conn, ok := response.Body.(io.ReadWriteCloser); ok {
			response.Body = upgraded{conn}
		}
	}
	return response, err
}

type upgraded struct{ io.ReadWriteCloser }

func (c upgraded) Read(into []byte) (int, error) {
	n, err := c.ReadWriteCloser.Read(into)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}
