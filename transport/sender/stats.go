package sender

// Stats is a Sender at one moment. Counts are since FromConfig, and all but those
// of orphans are of the Sender's own spool.
type Stats struct {
	Connected bool // to a host; with http, whether the last post got an answer

	BufferedRecords int64 // sent, and not yet in the spool
	// In the spool and not yet acknowledged. The bytes are those of the frames; the
	// spool takes and frees space a segment at a time.
	SpooledRecords, SpooledFrames, SpooledBytes int64
	// The numbers of the last frame that entered the spool and the last that left it.
	PublishedFSN, AckedFSN uint64

	AckedRecords   int64
	Reconnects     int64 // connections made after one was lost; with http, posts that failed
	ReplayedFrames int64 // sent once more
	Stalls         int64 // calls that found the spool full
	RejectedFrames int64

	OrphansDraining int64 // now
	OrphansDrained  int64
	OrphansFailed   int64
}

// Stats does not wait for the network, and may be called after Close.
func (s *Sender) Stats() Stats {
	s.mu.Lock()
	buffered, spooled := s.buffer.rows, s.spool.State()
	s.mu.Unlock()
	return Stats{
		Connected: s.connected.Load(), BufferedRecords: buffered,
		SpooledRecords: spooled.Records, SpooledFrames: spooled.Frames, SpooledBytes: spooled.Bytes,
		PublishedFSN: spooled.Published, AckedFSN: spooled.Trimmed,
		AckedRecords: s.ackedRecords.Load(), Reconnects: s.reconnects.Load(), ReplayedFrames: s.replays.Load(),
		Stalls: s.stalls.Load(), RejectedFrames: s.rejected.Load(),
		OrphansDraining: s.orphans.draining.Load(), OrphansDrained: s.orphans.drained.Load(), OrphansFailed: s.orphans.failed.Load(),
	}
}
