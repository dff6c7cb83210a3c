package objstore_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/transport/objstore"
	"github.com/topicmesh/topicmesh/transport/objstore/storetest"
)

var azureKey = []string{"AZURE_STORAGE_ACCOUNT=acme", "AZURE_STORAGE_KEY=a2V5"}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, url string, env ...string) objstore.Store {
	t.Helper()
	store, err := objstore.Open(url, storetest.Getenv(env...))
	must(t, err)
	return store
}

func eachStore(t *testing.T, test func(*testing.T, objstore.Store)) {
	azureURL := func(t *testing.T) string {
		return "azblob://backups/some/prefix?endpoint=" + startAzure(t).URL + "/acme"
	}
	for name, start := range map[string]func(*testing.T) objstore.Store{
		"folder": func(t *testing.T) objstore.Store { return open(t, "file://"+t.TempDir()+"/not/yet") },
		"s3":     func(t *testing.T) objstore.Store { return open(t, storetest.StartS3(t).URL, storetest.S3Env...) },
		"gs": func(t *testing.T) objstore.Store {
			return open(t, "gs"+strings.TrimPrefix(storetest.StartS3(t).URL, "s3"), storetest.S3Env...)
		},
		"azure with a key": func(t *testing.T) objstore.Store { return open(t, azureURL(t), azureKey...) },
		"azure with a signature": func(t *testing.T) objstore.Store {
			return open(t, azureURL(t), "AZURE_STORAGE_ACCOUNT=acme", "AZURE_STORAGE_SAS_TOKEN=?"+azureToken)
		},
		"azure with a connection string": func(t *testing.T) objstore.Store {
			return open(t, "azblob://backups", "AZURE_STORAGE_CONNECTION_STRING=AccountName=acme;AccountKey=a2V5;BlobEndpoint="+startAzure(t).URL+"/acme;")
		},
	} {
		t.Run(name, func(t *testing.T) { test(t, start(t)) })
	}
}

func TestObjectsAreReadByRangeAndNeverOverwritten(t *testing.T) {
	eachStore(t, func(t *testing.T, store objstore.Store) {
		ctx := t.Context()
		if _, err := store.Get(ctx, "a/one", 0, 10); !errors.Is(err, objstore.ErrNotFound) || !strings.Contains(err.Error(), store.String()+"/a/one") {
			t.Fatalf("a missing object gives %v", err)
		}
		must(t, store.Put(ctx, "a/one", []byte("0123456789")))
		if err := store.Put(ctx, "a/one", []byte("other")); !errors.Is(err, objstore.ErrExists) {
			t.Fatalf("a second put gives %v", err)
		}
		for span, want := range map[[2]int64]string{{0, 10}: "0123456789", {0, 1}: "0", {3, 4}: "3456", {8, 100}: "89", {10, 5}: "", {50, 5}: ""} {
			if got, err := store.Get(ctx, "a/one", span[0], span[1]); err != nil || string(got) != want {
				t.Errorf("offset and length %v give %q and %v, want %q", span, got, err, want)
			}
		}
		large := bytes.Repeat([]byte("large"), 1<<20)
		must(t, store.Put(ctx, "a/large", large))
		if got, err := store.Get(ctx, "a/large", 0, int64(len(large))); err != nil || !bytes.Equal(got, large) {
			t.Errorf("a large object comes back as %d bytes and %v", len(got), err)
		}
		must(t, store.Delete(ctx, "a/one"))
		must(t, store.Delete(ctx, "a/one"))
		if _, err := store.Get(ctx, "a/one", 0, 10); !errors.Is(err, objstore.ErrNotFound) {
			t.Fatalf("a removed object gives %v", err)
		}
	})
}

func TestAListingHasOneWholeFolder(t *testing.T) {
	eachStore(t, func(t *testing.T, store objstore.Store) {
		if got, err := store.List(t.Context(), "a"); err != nil || len(got) != 0 {
			t.Fatalf("a new location lists %v and %v", got, err)
		}
		pageSize := map[string]int{"s3": 1000, "az": azurePageSize}[store.String()[:2]]
		var want []objstore.Object
		for i := range pageSize + 3 {
			want = append(want, objstore.Object{Name: fmt.Sprintf("a/%04d", i), Size: int64(i%5 + 1)})
			must(t, store.Put(t.Context(), want[i].Name, make([]byte, want[i].Size)))
		}
		must(t, store.Put(t.Context(), "ab/other", []byte("x")))
		if got, err := store.List(t.Context(), "a"); err != nil || !slices.Equal(got, want) {
			t.Fatalf("the listing has %d objects and %v, want %d", len(got), err, len(want))
		}
		cancelled, cancel := context.WithCancel(t.Context())
		cancel()
		if _, err := store.List(cancelled, "a"); err == nil {
			t.Fatal("a cancelled listing passes for complete")
		}
	})
}

func TestOneOfManyRacingPutsToAFolderWins(t *testing.T) {
	dir := t.TempDir()
	var wins atomic.Int32
	var puts sync.WaitGroup
	for i := range 8 {
		store := open(t, "file://"+dir)
		puts.Go(func() {
			if err := store.Put(t.Context(), "a/one", []byte{byte(i)}); err == nil {
				wins.Add(1)
			} else if !errors.Is(err, objstore.ErrExists) {
				t.Error(err)
			}
		})
	}
	puts.Wait()
	if staged, _ := os.ReadDir(filepath.Join(dir, "staging")); wins.Load() != 1 || len(staged) != 0 {
		t.Fatalf("%d puts won, and %d staged files are left", wins.Load(), len(staged))
	}
}

func TestAFolderDropsOnlyOldStagedFiles(t *testing.T) {
	staging := filepath.Join(t.TempDir(), "staging")
	must(t, os.Mkdir(staging, 0o750))
	for name, age := range map[string]time.Duration{"old": 48 * time.Hour, "recent": time.Minute} {
		must(t, os.WriteFile(filepath.Join(staging, name), nil, 0o600))
		must(t, os.Chtimes(filepath.Join(staging, name), time.Time{}, time.Now().Add(-age)))
	}
	must(t, open(t, "file://"+filepath.Dir(staging)).Put(t.Context(), "a/one", []byte("x")))
	if left, _ := os.ReadDir(staging); len(left) != 1 || left[0].Name() != "recent" {
		t.Fatalf("left: %v", left)
	}
}

func TestAFailureIsNeverTakenForAMissingObject(t *testing.T) {
	down := storetest.StartS3(t)
	down.Down.Store(true)
	hangsUp := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer hangsUp.Close()
	signed := []string{"AZURE_STORAGE_ACCOUNT=acme", "AZURE_STORAGE_SAS_TOKEN=" + azureToken}
	for name, store := range map[string]objstore.Store{
		"S3 is down":     open(t, down.URL, storetest.S3Env...),
		"no bucket":      open(t, strings.Replace(storetest.StartS3(t).URL, "backups", "other", 1), storetest.S3Env...),
		"no container":   open(t, "azblob://other?endpoint="+startAzure(t).URL+"/acme", signed...),
		"Azure hangs up": open(t, "azblob://backups?endpoint="+hangsUp.URL, signed...),
	} {
		_, getErr := store.Get(t.Context(), "a/one", 0, 1)
		_, listErr := store.List(t.Context(), "a")
		for _, err := range []error{getErr, listErr, store.Put(t.Context(), "a/one", []byte("x")), store.Delete(t.Context(), "a/one")} {
			if err == nil || errors.Is(err, objstore.ErrNotFound) || errors.Is(err, objstore.ErrExists) || strings.Contains(err.Error(), "secret") {
				t.Errorf("%s: %v", name, err)
			}
		}
	}
}

func TestAReplyThatBreaksOffIsNotAShortObject(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Length", "10")
		w.Header().Set("Last-Modified", time.Now().UTC().Format(http.TimeFormat))
		w.WriteHeader(http.StatusPartialContent)
		_, _ = w.Write([]byte("01234"))
	}))
	defer server.Close()
	for _, url := range []string{"s3://backups?region=r&endpoint=", "azblob://backups?endpoint="} {
		if data, err := open(t, url+server.URL, slices.Concat(azureKey, storetest.S3Env)...).Get(t.Context(), "a/one", 0, 10); err == nil {
			t.Errorf("%s gives %q", url, data)
		}
	}
}

func TestAProxysOwnPageIsNeitherAMissingObjectNorAnEmptyFolder(t *testing.T) {
	for _, status := range []int{http.StatusOK, http.StatusNotModified, http.StatusNotFound} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Last-Modified", time.Now().UTC().Format(http.TimeFormat))
			w.WriteHeader(status)
			_, _ = w.Write([]byte("<html><body>Back soon</body></html>"))
		}))
		t.Cleanup(server.Close)
		for _, url := range []string{"s3://backups?region=r&endpoint=", "azblob://backups?endpoint="} {
			store := open(t, url+server.URL, slices.Concat(azureKey, storetest.S3Env)...)
			_, getErr := store.Get(t.Context(), "a/one", 5, 100)
			_, listErr := store.List(t.Context(), "a")
			for call, err := range map[string]error{"get": getErr, "list": listErr} {
				if err == nil || errors.Is(err, objstore.ErrNotFound) {
					t.Errorf("%s: a %d to a %s gives %v", store, status, call, err)
				}
			}
		}
	}
}

func TestS3CallsEndWithTheirContextWhileCredentialsHang(t *testing.T) {
	// Reading the profile from a pipe lasts until the pipe's writer is closed.
	file := filepath.Join(t.TempDir(), "credentials")
	must(t, syscall.Mkfifo(file, 0o600))
	store := open(t, storetest.StartS3(t).URL, "AWS_SHARED_CREDENTIALS_FILE="+file, "AWS_PROFILE=backup")
	first, cancel := context.WithCancel(t.Context())
	ended := make(chan error, 2)
	go func() { ended <- store.Delete(first, "a/one") }()
	writer, err := os.OpenFile(file, os.O_WRONLY, 0)
	must(t, err)
	defer func() { _, _ = os.Remove(file), writer.Close() }()
	cancel()
	second, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	go func() { ended <- store.Delete(second, "a/one") }()
	for range 2 {
		select {
		case err := <-ended:
			if !errors.Is(err, context.Canceled) && !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("a call gives %v", err)
			}
		case <-time.After(time.Minute):
			t.Fatal("a call has outlived its context")
		}
	}
}

func TestS3TakesKeysFromAProfile(t *testing.T) {
	file := filepath.Join(t.TempDir(), "credentials")
	must(t, os.WriteFile(file, []byte("[backup]\naws_access_key_id = from-file\naws_secret_access_key = x\n"), 0o600))
	signed := make(chan string, 1)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { signed <- r.Header.Get("Authorization") }))
	defer server.Close()
	store := open(t, "s3://backups?endpoint="+server.URL, "AWS_SHARED_CREDENTIALS_FILE="+file, "AWS_PROFILE=backup", "AWS_REGION=eu-north-1")
	must(t, store.Put(t.Context(), "a/one", []byte("x")))
	if got := <-signed; !strings.Contains(got, "Credential=from-file/") || !strings.Contains(got, "/eu-north-1/") {
		t.Fatalf("signed with %s", got)
	}
}

func TestABadURLIsRefusedWithoutBeingQuoted(t *testing.T) {
	for url, want := range map[string]string{
		"/mnt/backup":                              "starts with s3://",
		"ftp://host/secret":                        "starts with s3://",
		"s3://id:secret@backups":                   "environment variables",
		"s3://id:secret%@backups":                  "starts with s3://",
		"s3:///prefix":                             "s3://bucket/prefix",
		"s3://localhost:9000/backups":              "?endpoint=",
		"s3://backups/a/../b":                      "prefix",
		"s3://backups/a#b":                         "%23",
		"s3://backups?secret_key=x":                `no parameter "`,
		"s3://backups?region=":                     "exactly one value",
		"s3://backups?credentials=secret":          "only be role",
		"s3://backups?endpoint=ftp://host":         "https://host:port",
		"s3://backups?endpoint=http://a:secret@b":  "no credentials",
		"s3://backups":                             "AWS_ACCESS_KEY_ID",
		"gs://backups":                             "HMAC key",
		"azblob://backups":                         "AZURE_STORAGE_ACCOUNT",
		"azblob://backups?region=westeurope":       "no parameter",
		"file://backup":                            "three slashes",
		"file:backup":                              "three slashes",
		"file:///backup?endpoint=http://localhost": "no parameters",
	} {
		_, err := objstore.Open(url, storetest.Getenv())
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(strings.ReplaceAll(err.Error(), "secret_key", ""), "secret") {
			t.Errorf("%s gives %v, want %q", url, err, want)
		}
	}
}
