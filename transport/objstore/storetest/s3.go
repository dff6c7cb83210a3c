// Package storetest is a part of the topicmesh server's tests. It has object stores
// that run on loopback and can be made to fail.
package storetest

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
)

// S3 is a server of the S3 protocol, with one bucket in memory.
type S3 struct {
	// URL names a location in the bucket, and the server.
	URL string
	// Down makes it answer everything with 503.
	Down atomic.Bool
	// Puts counts the objects that it was asked to store while it was up.
	Puts atomic.Int64
}

// S3Env is the variables that go with an S3's URL.
var S3Env = []string{"AWS_ACCESS_KEY_ID=test-id", "AWS_SECRET_ACCESS_KEY=test-secret"}

// StartS3 starts a server that lasts as long as the test.
func StartS3(t testing.TB) *S3 {
	t.Helper()
	objects := s3mem.New()
	if err := objects.CreateBucket("backups"); err != nil {
		t.Fatal(err)
	}
	s, handler := &S3{}, gofakes3.New(objects).Server()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.Down.Load() {
			http.Error(w, "down", http.StatusServiceUnavailable)
			return
		}
		if r.Method == http.MethodPut {
			s.Puts.Add(1)
		}
		handler.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	s.URL = "s3://backups/some/prefix?region=us-east-1&endpoint=" + server.URL
	return s
}

// Getenv looks variables up among assignments of the form NAME=value, and nowhere else.
func Getenv(assignments ...string) func(string) string {
	return func(name string) string {
		for _, assignment := range slices.Backward(assignments) {
			if value, ok := strings.CutPrefix(assignment, name+"="); ok {
				return value
			}
		}
		return ""
	}
}
