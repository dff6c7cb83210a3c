package archiver

import "time"

// Stats are an Archiver's gauges and counters.
type Stats struct {
	// LagRecords is how many records this node has yet to upload, and Lag is for
	// how long the oldest change of any kind has been waiting.
	LagRecords uint64
	Lag        time.Duration

	Uploads, UploadedBytes uint64
	Failures               uint64 // attempts at anything in the store that failed
	Removed                uint64 // objects
	Skipped                uint64 // records that were gone before they could be uploaded
	BadObjects             int    // found missing or damaged at the last look

	// Err is why nothing can be uploaded at present, or nil.
	Err error
}
