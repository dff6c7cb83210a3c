package settings

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/docker/go-units"
	"github.com/spf13/pflag"
)

// number is a flag whose values have bounds. Its default need not keep them, and
// can so stand for "not given".
type number[T int | int64] struct {
	target      *T
	least, most int64
	kind        string
	parse       func(string) (int64, error)
	format      func(int64) string
}

func count(target *int, initial int, least, most int64) pflag.Value {
	*target = initial
	return &number[int]{target, least, most, "number", parseCount, func(n int64) string { return strconv.FormatInt(n, 10) }}
}

func size(target *int64, initial, least, most int64) pflag.Value {
	*target = initial
	return &number[int64]{target, least, most, "size", ParseSize, formatSize}
}

func (n *number[T]) Type() string   { return n.kind }
func (n *number[T]) String() string { return n.format(int64(*n.target)) }

func (n *number[T]) Set(text string) error {
	value, err := n.parse(strings.TrimSpace(text))
	switch {
	case err != nil:
		return err
	case value < n.least:
		return fmt.Errorf("the least is %s", n.format(n.least))
	case value > n.most:
		return fmt.Errorf("the most is %s", n.format(n.most))
	}
	*n.target = T(value)
	return nil
}

func parseCount(text string) (int64, error) {
	value, err := strconv.ParseInt(text, 10, 64)
	if err != nil && !errors.Is(err, strconv.ErrRange) {
		return 0, errors.New("write a whole number")
	}
	return value, nil
}

// sizeText is narrower than what the library reads, which takes "0.5" for 0 and
// overflows on "1e30". Either would lift a cap.
var sizeText = regexp.MustCompile(`(?i)^(\d{1,18} ?b?|\d{1,12} ?[km](i?b)?|\d{1,6} ?[gt](i?b)?|\d{1,6}\.\d{1,3} ?[kmgt](i?b)?)$`)

// ParseSize reads a number of bytes such as 4096, 64M or 64MiB.
func ParseSize(text string) (int64, error) {
	if !sizeText.MatchString(text) {
		return 0, errors.New("write a size such as 4096, 64M or 64MiB")
	}
	return units.RAMInBytes(text)
}

func formatSize(bytes int64) string {
	if bytes == 0 {
		return "0"
	}
	return units.BytesSize(float64(bytes))
}

// choice is a flag that takes one of a few words.
type choice struct {
	target *string
	words  []string
}

// oneOf makes the first word the default.
func oneOf(target *string, words ...string) pflag.Value {
	*target = words[0]
	return &choice{target, words}
}

func (c *choice) Type() string   { return strings.Join(c.words, "|") }
func (c *choice) String() string { return *c.target }

func (c *choice) Set(text string) error {
	if !slices.Contains(c.words, text) {
		return fmt.Errorf("write %s", strings.Join(c.words, " or "))
	}
	*c.target = text
	return nil
}
