package objstore

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
)

// parameters lists what may follow the question mark, for each scheme.
var parameters = map[string][]string{
	"s3":     {"endpoint", "region", "credentials"},
	"gs":     {"endpoint", "region"},
	"azblob": {"endpoint"},
	"file":   nil,
}

// place is a bucket or a container, and how to reach it.
type place struct {
	bucket   string
	endpoint *url.URL // nil: the service's own
	query    url.Values
	getenv   func(string) string
}

// Open returns the store that a URL names, with the credentials that getenv gives.
// It uses neither the network nor the disk. No error quotes the URL, in case
// somebody has put a secret in it.
//
//	s3://bucket/prefix?endpoint=…&region=…&credentials=role
//	gs://bucket/prefix?endpoint=…&region=…
//	azblob://container/prefix?endpoint=…
//	file:///absolute/path
func Open(location string, getenv func(string) string) (Store, error) {
	u, query, err := parse(location)
	if err != nil {
		return nil, err
	}
	if u.Scheme == "file" {
		if u.Host != "" && u.Host != "localhost" || !filepath.IsAbs(u.Path) {
			return nil, errors.New("a folder needs three slashes and an absolute path, as in file:///mnt/backup")
		}
		root := filepath.Clean(u.Path)
		return &bounded{backend: newFolder(root), url: "file://" + root}, nil
	}

	p := place{bucket: u.Host, query: query, getenv: getenv}
	if p.bucket == "" || u.Port() != "" {
		return nil, fmt.Errorf("the form is %s://bucket/prefix, with any server given as ?endpoint=", u.Scheme)
	}
	if query.Has("endpoint") {
		if p.endpoint, err = parseEndpoint(query.Get("endpoint")); err != nil {
			return nil, err
		}
	}
	store := &bounded{url: u.Scheme + "://" + p.bucket}
	if prefix := strings.Trim(u.Path, "/"); prefix != "" {
		if slices.ContainsFunc(strings.Split(prefix, "/"), func(part string) bool { return part == "" || part == "." || part == ".." }) {
			return nil, errors.New(`the prefix has a part that is empty, "." or ".."`)
		}
		store.url, store.prefix = store.url+"/"+prefix, prefix+"/"
	}
	open := map[string]func(place) (backend, error){"s3": openS3, "gs": openGoogle, "azblob": openAzure}[u.Scheme]
	if store.backend, err = open(p); err != nil {
		return nil, err
	}
	return store, nil
}

func parse(location string) (*url.URL, url.Values, error) {
	malformed := errors.New("it must be a URL that starts with s3://, gs://, azblob:// or file://")
	u, err := url.Parse(location)
	if err != nil {
		return nil, nil, malformed
	}
	known, ok := parameters[u.Scheme]
	query, err := url.ParseQuery(u.RawQuery)
	switch {
	case !ok || err != nil:
		return nil, nil, malformed
	case u.User != nil:
		return nil, nil, errors.New("credentials go in environment variables, not in the URL")
	case u.Fragment != "":
		return nil, nil, errors.New("a # in the URL must be written %23")
	}
	for _, key := range slices.Sorted(maps.Keys(query)) {
		switch {
		case len(known) == 0:
			return nil, nil, fmt.Errorf("%s:// takes no parameters", u.Scheme)
		case !slices.Contains(known, key):
			return nil, nil, fmt.Errorf("%s:// has no parameter %q; it has %s", u.Scheme, key, strings.Join(known, ", "))
		case len(query[key]) > 1 || query.Get(key) == "":
			return nil, nil, fmt.Errorf("the parameter %s needs exactly one value", key)
		}
	}
	return u, query, nil
}

// parseEndpoint takes a bare host to mean HTTPS.
func parseEndpoint(text string) (*url.URL, error) {
	if !strings.Contains(text, "://") {
		text = "https://" + text
	}
	u, err := url.Parse(strings.TrimRight(text, "/"))
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.User != nil || u.RawQuery != "" {
		return nil, errors.New("the endpoint must be like https://host:port, with no credentials in it")
	}
	return u, nil
}
