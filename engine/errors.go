package engine

import (
	"errors"
	"fmt"
	"strings"

	"github.com/topicmesh/topicmesh/engine/segment"
	"github.com/topicmesh/topicmesh/wal"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// The refusals. A call that returns one of these has changed nothing, except
// that Accept may have taken the batches before the one it refused.
var (
	ErrTopicFull     = errors.New("the topic is at its cap and refuses more; delete records or raise the cap")
	ErrDiskFull      = errors.New("the disk is full; writes resume by themselves once there is room")
	ErrStorageFailed = errors.New("storage has failed")
	ErrBusy          = errors.New("writes are arriving faster than the disk takes them; try again shortly")
	ErrDropped       = errors.New("the topic has been deleted")
	ErrClosed        = errors.New("the node is shutting down")
	ErrForeignCursor = errors.New("the cursor is from another topic, or from an earlier topic of this name")
)

// LimitError says that a write would pass one of the node's caps.
type LimitError struct {
	Limit string // the setting, such as "max_total_bytes"
	Max   int64
}

func (e *LimitError) Error() string {
	return fmt.Sprintf("the node is at its limit %s of %d; try again once it holds less, or raise --%s",
		e.Limit, e.Max, strings.ReplaceAll(e.Limit, "_", "-"))
}

// refusal turns an error from the disk into the one that a caller is given.
func (e *Engine) refusal(err error) error {
	switch {
	case err == nil, errors.Is(err, ErrStorageFailed):
		return err
	case errors.Is(err, ErrDiskFull):
		return ErrDiskFull
	case vfs.IsFull(err) && !errors.Is(err, wal.ErrFailed) && !errors.Is(err, segment.ErrFailed):
		e.space.ranOut()
		return ErrDiskFull
	default:
		return fmt.Errorf("%w: %w", ErrStorageFailed, err)
	}
}
