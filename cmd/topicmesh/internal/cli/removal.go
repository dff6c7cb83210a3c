package cli

import (
	"errors"
	"net"

	"github.com/topicmesh/topicmesh/api/client"
)

// removal is a remote for a command that removes one thing. The client counts a
// removal whose reply was lost as done, though there may have been nothing to remove.
type removal struct {
	remote
	repeated bool // after an attempt that may have taken effect
}

func newRemoval() *removal {
	r := new(removal)
	r.onRetry = func(err error) { r.repeated = r.repeated || !wasTurnedAway(err) }
	return r
}

func wasTurnedAway(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "dial" || errors.Is(err, client.ErrNoQuorum) || errors.Is(err, client.ErrNotReady) || errors.Is(err, client.ErrThrottled)
}

// tellGone says no more than is known after a removal that was repeated.
func (r *removal) tellGone(result any, kind, name string) error {
	return r.tell(result, "There is no %s %s now. The call had to be repeated, so it is not known whether there was one.", kind, name)
}
