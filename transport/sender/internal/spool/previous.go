package spool

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// previousName holds 16 hex digits and a newline. It is only a hint, so it is not synced,
// and any other content, or a failure to write or read it, means that there is none.
const previousName = "previous"

// SetPrevious keeps, for later openings of the slot, the id of the node that takes its frames.
func (s *Spool) SetPrevious(node uint64) {
	if s.slot != nil {
		_ = os.WriteFile(filepath.Join(s.slot.dir, previousName), fmt.Appendf(nil, "%016x\n", node), 0o600)
	}
}

// Previous returns what SetPrevious has kept, or zero.
func (s *Spool) Previous() uint64 {
	if s.slot == nil {
		return 0
	}
	text, _ := os.ReadFile(filepath.Join(s.slot.dir, previousName))
	digits, whole := strings.CutSuffix(string(text), "\n")
	node, err := strconv.ParseUint(digits, 16, 64)
	if err != nil || !whole {
		return 0
	}
	return node
}
