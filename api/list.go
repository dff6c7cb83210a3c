package api

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"iter"
	"strconv"
)

const (
	defaultPageSize = 100
	maxPageSize     = 1000
)

// listPage returns one page of the items that keep admits, and the cursor of the
// next page, which is empty unless more follows.
func listPage[T any](c *call, all func(prefix, after string) iter.Seq[T], name func(T) string, keep func(T) bool) (page []T, next string, err error) {
	size := uint64(defaultPageSize)
	if text := c.query.Get("page_size"); text != "" {
		asked, err := strconv.ParseUint(text, 10, 64)
		if err != nil && !errors.Is(err, strconv.ErrRange) {
			return nil, "", invalidRequest.errorf("?page_size must be a whole number, not %.40q", text)
		}
		if asked > 0 {
			size = min(asked, maxPageSize)
		}
	}
	after, err := parseListCursor(c.query.Get("cursor"))
	if err != nil {
		return nil, "", err
	}
	for item := range all(c.query.Get("prefix"), after) {
		if !keep(item) {
			continue
		}
		if uint64(len(page)) == size {
			return page, listCursor(name(page[size-1])), nil
		}
		page = append(page, item)
	}
	return page, "", nil
}

// A list's cursor is the last name shown and its CRC-32, in base64url. Without
// the checksum a cursor cut short would still be a name, and skip or repeat rows.
func listCursor(after string) string {
	name := []byte(after)
	return base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(name, crc32.ChecksumIEEE(name)))
}

func parseListCursor(cursor string) (after string, err error) {
	if cursor == "" {
		return "", nil
	}
	if raw, err := base64.RawURLEncoding.DecodeString(cursor); err == nil && len(raw) > crc32.Size {
		if after = string(raw[:len(raw)-crc32.Size]); listCursor(after) == cursor {
			return after, nil
		}
	}
	return "", invalidRequest.errorf("?cursor is damaged; pass next_cursor as it came, or start the list again")
}
