package sender

import (
	"os"
	"path/filepath"

	"github.com/topicmesh/topicmesh/transport/sender/internal/spool"
)

// Slot is one sender's folder in an sf_dir.
type Slot struct {
	ID string // the sender_id

	Records, Frames, Bytes int64 // not yet acknowledged
	RejectedFrames         int   // saved in its folder "rejected"
	DamagedRanges          int   // found so far, or kept in its folder "damaged"

	Locked bool   // a Sender has it
	PID    int    // of that Sender's process, or 0 if that is not known
	Failed string // the reason in its .failed file, if it has one
	Err    error  // why it could not be read in full
}

// Slots describes the slots in an sf_dir, in the order of their names. It reads all
// their frames, cannot be cancelled, changes nothing, and may run beside their owners.
func Slots(dir string) ([]Slot, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var slots []Slot
	for _, entry := range entries {
		if path := filepath.Join(dir, entry.Name()); spool.IsSlot(path) {
			s, err := spool.Inspect(path)
			slots = append(slots, Slot{
				ID: entry.Name(), Records: s.Records, Frames: s.Frames, Bytes: s.Bytes, RejectedFrames: s.Rejected,
				DamagedRanges: s.Damaged, Locked: s.Locked, PID: s.PID, Failed: s.Failed, Err: err,
			})
		}
	}
	return slots, nil
}
