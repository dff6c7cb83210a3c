package objstore_test

import (
	"crypto/md5"
	"encoding/base64"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
)

// azureMock answers the four calls of the Blob service that the store makes, for
// the container "backups" of the account "acme". It checks that a request carries
// a credential, but not the signature.
type azureMock struct {
	mu    sync.Mutex
	blobs map[string][]byte
}

const (
	azureToken    = "sv=2024-01-01&sig=top-secret"
	azurePageSize = 100
)

func startAzure(t *testing.T) *httptest.Server {
	server := httptest.NewServer(&azureMock{blobs: map[string][]byte{}})
	t.Cleanup(server.Close)
	return server
}

func refuse(w http.ResponseWriter, status int, code string) {
	w.Header().Set("x-ms-error-code", code)
	w.WriteHeader(status)
}

func (m *azureMock) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	m.mu.Lock()
	defer m.mu.Unlock()
	path, known := strings.CutPrefix(r.URL.Path, "/acme/backups")
	name := strings.TrimPrefix(path, "/")
	data, exists := m.blobs[name]
	switch {
	case !strings.HasPrefix(r.Header.Get("Authorization"), "SharedKey acme:") && r.URL.Query().Get("sig") != "top-secret":
		refuse(w, http.StatusForbidden, "AuthenticationFailed")
	case !known:
		refuse(w, http.StatusNotFound, "ContainerNotFound")
	case r.URL.Query().Get("comp") == "list":
		m.list(w, r.URL.Query().Get("prefix"), r.URL.Query().Get("marker"))
	case r.Method == http.MethodPut && exists && r.Header.Get("If-None-Match") == "*":
		refuse(w, http.StatusConflict, "BlobAlreadyExists")
	case r.Method == http.MethodPut:
		data, _ = io.ReadAll(r.Body)
		if sum := md5.Sum(data); r.Header.Get("Content-MD5") != base64.StdEncoding.EncodeToString(sum[:]) {
			refuse(w, http.StatusBadRequest, "Md5Mismatch")
			return
		}
		m.blobs[name] = data
		w.WriteHeader(http.StatusCreated)
	case !exists:
		refuse(w, http.StatusNotFound, "BlobNotFound")
	case r.Method == http.MethodDelete:
		delete(m.blobs, name)
		w.WriteHeader(http.StatusAccepted)
	default:
		var first, last int
		if _, err := fmt.Sscanf(r.Header.Get("x-ms-range"), "bytes=%d-%d", &first, &last); err != nil || first >= len(data) {
			refuse(w, http.StatusRequestedRangeNotSatisfiable, "InvalidRange")
			return
		}
		last = min(last, len(data)-1)
		w.Header().Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", first, last, len(data)))
		w.WriteHeader(http.StatusPartialContent)
		_, _ = w.Write(data[first : last+1])
	}
}

func (m *azureMock) list(w http.ResponseWriter, prefix, marker string) {
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(m.blobs)), func(name string) bool { return !strings.HasPrefix(name, prefix) || name < marker })
	next := ""
	if len(names) > azurePageSize {
		names, next = names[:azurePageSize], names[azurePageSize]
	}
	w.Header().Set("Content-Type", "application/xml")
	fmt.Fprint(w, `<?xml version="1.0" encoding="utf-8"?><EnumerationResults><Blobs>`)
	for _, name := range names {
		fmt.Fprintf(w, "<Blob><Name>%s</Name><Properties><Content-Length>%d</Content-Length></Properties></Blob>", name, len(m.blobs[name]))
	}
	fmt.Fprintf(w, "</Blobs><NextMarker>%s</NextMarker></EnumerationResults>", next)
}
