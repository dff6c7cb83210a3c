package api

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// Origins lists the web pages, beside the node's own, that may call it.
type Origins []string

const anyOrigin = "*"

// ParseOrigins checks origins such as https://app.example.com, or "*", and spells
// them as browsers do.
func ParseOrigins(list []string) (origins Origins, err error) {
	for _, text := range list {
		origin := strings.ToLower(strings.TrimSuffix(strings.TrimSpace(text), "/"))
		if origin == "" {
			continue
		}
		if origin != anyOrigin {
			u, err := url.Parse(origin)
			if err != nil || u.Hostname() == "" || origin != u.Scheme+"://"+u.Host || strings.Contains(origin, "*") {
				return nil, fmt.Errorf("%q is not an origin; write a scheme and a host, as in https://app.example.com, or * for all", text)
			}
			if u.Scheme == "http" && u.Port() == "80" || u.Scheme == "https" && u.Port() == "443" {
				origin = strings.TrimSuffix(origin, ":"+u.Port())
			}
		}
		origins = append(origins, origin)
	}
	return origins, nil
}

func (o Origins) lists(origin string) bool {
	return origin != "" && (slices.Contains(o, anyOrigin) || slices.Contains(o, strings.ToLower(origin)))
}

// allowsOrigin decides on a WebSocket's upgrade, which browsers leave to the server.
func (s *Server) allowsOrigin(r *http.Request) bool {
	origin := r.Header.Get("Origin")
	if origin == "" || s.options.Origins.lists(origin) {
		return true
	}
	u, err := url.Parse(origin)
	return err == nil && strings.EqualFold(u.Host, r.Host)
}

// share lets a listed origin read the reply, and reports whether the request was
// a preflight, which it has then answered. Cookies are never allowed: they are no key.
func (s *Server) share(w http.ResponseWriter, r *http.Request) (answered bool) {
	header, origin := w.Header(), r.Header.Get("Origin")
	header.Add("Vary", "Origin")
	if !s.options.Origins.lists(origin) {
		return false
	}
	header.Set("Access-Control-Allow-Origin", origin)
	if r.Method != http.MethodOptions || r.Header.Get("Access-Control-Request-Method") == "" {
		header.Set("Access-Control-Expose-Headers", "Retry-After, X-Topics-Node")
		return false
	}
	header.Set("Access-Control-Allow-Methods", "GET, PUT, POST, DELETE")
	header.Set("Access-Control-Allow-Headers", "Authorization, Cache-Control, Content-Encoding, Content-Type, Idempotency-Key, Last-Event-ID")
	header.Set("Access-Control-Max-Age", "600")
	header.Set("X-Topics-Node", s.options.Node)
	unread := s.bodies.Open(w, r)
	unread.Close()
	s.timeReply(w, r)
	w.WriteHeader(http.StatusNoContent)
	return true
}
