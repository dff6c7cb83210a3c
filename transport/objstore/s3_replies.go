package objstore

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
)

// openingBytes of a reply are enough to tell what kind of document it is.
const openingBytes = 4 << 10

// s3Replies turns into errors the replies that are not a store's, such as a proxy's
// own pages. The SDK would take any 404 for a missing object, any page for an empty
// listing, and the start of an object for the range that was asked for.
type s3Replies struct{ next http.RoundTripper }

func (r s3Replies) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := r.next.RoundTrip(request)
	// Requests for credentials come this way too. They are not signed.
	if err != nil || !strings.HasPrefix(request.Header.Get("Authorization"), "AWS") {
		return response, err
	}
	succeeded, span := response.StatusCode == http.StatusOK, request.Header.Get("Range")
	switch {
	case response.StatusCode == http.StatusNotFound:
		err = expectElement(response, "Code")
	case succeeded && request.URL.Query().Has("list-type"):
		err = expectElement(response, "ListBucketResult")
	case succeeded && span != "" && !strings.HasPrefix(span, "bytes=0-"):
		err = errRangeIgnored
	}
	if err != nil {
		_ = response.Body.Close()
		return nil, err
	}
	return response, nil
}

// expectElement looks for an XML element, and leaves the body to be read whole.
func expectElement(response *http.Response, name string) error {
	body := bufio.NewReaderSize(response.Body, openingBytes)
	response.Body = struct {
		io.Reader
		io.Closer
	}{body, response.Body}
	opening, err := body.Peek(openingBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if !bytes.Contains(opening, []byte("<"+name)) {
		return fmt.Errorf("the answer, a %d, is not an object store's; check the endpoint and any proxy", response.StatusCode)
	}
	return nil
}
