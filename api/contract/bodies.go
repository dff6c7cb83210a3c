package contract

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"strings"
)

// Batch is the body of an append whose records have the data 1 to n.
func Batch(n int) string {
	records := make([]string, n)
	for i := range records {
		records[i] = fmt.Sprintf(`{"data":%d}`, i+1)
	}
	return `{"records":[` + strings.Join(records, ",") + `]}`
}

// Filler is a JSON string of n bytes, quotes included.
func Filler(n int) string { return `"` + strings.Repeat("x", n-2) + `"` }

// Gzip packs text.
func Gzip(text string) *bytes.Buffer {
	var packed bytes.Buffer
	packer, _ := gzip.NewWriterLevel(&packed, gzip.BestSpeed) // none of these can fail
	_, _ = io.WriteString(packer, text)
	_ = packer.Close()
	return &packed
}

// unmeasured hides a body's length, so that it is sent without one.
func unmeasured(text string) io.Reader { return io.MultiReader(strings.NewReader(text)) }
