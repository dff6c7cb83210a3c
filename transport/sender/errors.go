package sender

import (
	"errors"
	"fmt"
	"time"
)

// ErrClosed is returned by calls on a Sender that is closed.
var ErrClosed = errors.New("the sender is closed")

// ConfigError says what is wrong with a connect string. It never quotes a value.
// A retry cannot help.
type ConfigError struct {
	Key     string // empty if the fault is in no key
	Problem string
}

func (e *ConfigError) Error() string {
	if e.Key == "" {
		return "connect string: " + e.Problem
	}
	return "connect string: " + e.Key + " " + e.Problem
}

// RecordError says why Send refused a record. A retry cannot help, and the Sender
// is unharmed.
type RecordError struct {
	Topic string
	Err   error
}

func (e *RecordError) Error() string { return fmt.Sprintf("record for %.255q: %v", e.Topic, e.Err) }

// Unwrap returns Err.
func (e *RecordError) Unwrap() error { return e.Err }

// SpoolFullError says that the spool had no room within sf_append_deadline_millis.
// A retry helps once the server has caught up.
type SpoolFullError struct {
	// Away says that no host has answered since Since. Otherwise one answers but is
	// slow, and Since is when it last acknowledged a frame or was first given one.
	Away  bool
	Since time.Time
	Err   error // the latest failure since then, or nil
}

func (e *SpoolFullError) Error() string {
	state := "is slow: it has acknowledged nothing"
	if e.Away {
		state = "has been away"
	}
	text := fmt.Sprintf("the spool is full, and the server %s since %s", state, e.Since.Format(time.RFC3339))
	if e.Err != nil {
		text += ": " + e.Err.Error()
	}
	return text
}

// Unwrap returns Err.
func (e *SpoolFullError) Unwrap() error { return e.Err }

// DiskError says that the spool's disk failed or is full. Nothing is lost by it,
// and a retry helps once the disk is mended. In the background the Sender retries.
type DiskError struct {
	Slot string // its folder
	Err  error
}

func (e *DiskError) Error() string { return fmt.Sprintf("spool %s: %v", e.Slot, e.Err) }

// Unwrap returns Err.
func (e *DiskError) Unwrap() error { return e.Err }

// LockedError says that another Sender has the slot. A retry helps once that one
// has closed or died.
type LockedError struct {
	Slot string // its folder
	PID  int    // of the holder, or 0 if that is not known
}

func (e *LockedError) Error() string {
	holder := "another process"
	if e.PID != 0 {
		holder = fmt.Sprint("process ", e.PID)
	}
	return fmt.Sprintf("the slot %s is in use by %s; give each sender its own sender_id", e.Slot, holder)
}

// DamageError tells the handler of spooled frames that cannot be read. The frames
// around them are sent.
type DamageError struct {
	Path          string // of the segment
	Offset, Bytes int64  // both 0 if the whole file is missing or blank
	Saved         string // the file that has the damaged bytes, if any are left
}

func (e *DamageError) Error() string {
	if e.Bytes == 0 {
		return fmt.Sprintf("the spool's segment %s is missing or blank, and its records are lost", e.Path)
	}
	text := fmt.Sprintf("%d bytes at offset %d of %s are damaged, and records in them cannot be sent", e.Bytes, e.Offset, e.Path)
	if e.Saved != "" {
		text += "; they are kept in " + e.Saved
	}
	return text
}

// OutageError says that no host has taken frames since Since. A retry may help.
// When the handler gets it, the Sender is still trying.
type OutageError struct {
	Since time.Time
	Err   error // what went wrong with each host
}

func (e *OutageError) Error() string {
	return fmt.Sprintf("no host has taken records since %s: %v", e.Since.Format(time.RFC3339), e.Err)
}

// Unwrap returns Err.
func (e *OutageError) Unwrap() error { return e.Err }

// AuthError says that a host refused the token. It is final: the Sender sends no
// more, and a spool on disk is kept for one with a better token.
type AuthError struct {
	Host    string
	Status  int // 401 or 403
	Message string
}

func (e *AuthError) Error() string {
	return fmt.Sprintf("%s refused the token with status %d: %s", e.Host, e.Status, e.Message)
}

// DurableAckError says that a host did not confirm the durable acks that
// request_durable_ack asks for. Nothing is sent to such a host.
type DurableAckError struct {
	Host  string
	Level string // "on" or "quorum"
}

func (e *DurableAckError) Error() string {
	text := fmt.Sprintf("%s does not give the durable acks of request_durable_ack=%s", e.Host, e.Level)
	if e.Level == durableArchive {
		text += ": it has no archive; start it with --archive-url, or ask for quorum"
	}
	return text
}

// RejectedError says that the server refused a frame for good. Later frames go on.
// Sending the records again helps only once the cause is mended.
type RejectedError struct {
	Topic   string
	Records []Record
	// Saved is a file with the records as JSON Lines. With no sf_dir it is empty,
	// and Records is the only copy.
	Saved string
	Err   error // the server's reason
}

func (e *RejectedError) Error() string {
	text := fmt.Sprintf("%d records for %q were rejected: %v", len(e.Records), e.Topic, e.Err)
	if e.Saved != "" {
		text += "; they are saved in " + e.Saved
	}
	return text
}

// Unwrap returns Err.
func (e *RejectedError) Unwrap() error { return e.Err }

// UnackedError says what Close left without an acknowledgement. Some of it may
// have reached the server all the same.
type UnackedError struct {
	Kept int64  // records in the slot, which its next Sender will send
	Lost int64  // records that were only in memory
	Slot string // its folder, if there is one
	Err  error  // why, if more is known than that time ran out
}

func (e *UnackedError) Error() string {
	text := fmt.Sprintf("closed with %d records unacknowledged: ", e.Kept+e.Lost)
	switch {
	case e.Lost == 0:
		text += "they are kept in " + e.Slot
	case e.Kept == 0:
		text += "they are lost"
	default:
		text += fmt.Sprintf("%d are kept in %s, and %d are lost", e.Kept, e.Slot, e.Lost)
	}
	if e.Err != nil {
		text += " (" + e.Err.Error() + ")"
	}
	return text
}

// Unwrap returns Err.
func (e *UnackedError) Unwrap() error { return e.Err }

// OrphanError tells the handler that a dead sender's slot cannot be drained in
// full. It now has a .failed file, and later scans pass it by.
type OrphanError struct {
	Slot string // its folder
	Err  error
}

func (e *OrphanError) Error() string {
	return fmt.Sprintf("the orphaned slot %s has failed: %v", e.Slot, e.Err)
}

// Unwrap returns Err.
func (e *OrphanError) Unwrap() error { return e.Err }
