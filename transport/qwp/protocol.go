package qwp

import "fmt"

// Path is where a client asks for the upgrade to a WebSocket.
const Path = "/write/v4"

// The headers of the upgrade request.
const (
	HeaderMaxVersion        = "X-QWP-Max-Version"
	HeaderClientID          = "X-QWP-Client-Id"
	HeaderRequestDurableAck = "X-QWP-Request-Durable-Ack"
	HeaderSender            = "X-Topics-Sender"
	HeaderFirstFSN          = "X-Topics-First-Fsn"
	HeaderFollows           = "X-Topics-Follows"
)

// The headers of its reply.
const (
	HeaderVersion      = "X-QWP-Version"
	HeaderMaxBatchSize = "X-QWP-Max-Batch-Size"
	HeaderDurableAck   = "X-QWP-Durable-Ack"
	HeaderDedup        = "X-Topics-Dedup"
	HeaderNode         = "X-Topics-Node"
)

// The values of headers.
const (
	DurableArchive = "true"
	DurableQuorum  = "quorum"
	Enabled        = "enabled"
)

// The bounds of the protocol.
const (
	MaxMessageBytes  = 16 << 20
	MaxExpandedBytes = 64 << 20 // of the records that one message becomes, or that are held back
	MaxRows          = 1_000_000
	MaxInFlight      = 128 // messages sent and not yet answered

	maxColumns     = 2048
	maxSymbols     = 2_000_000
	maxSymbolBytes = 64 << 20
)

const (
	magic   = "QWP1"
	version = 1

	flagHold       = 0x01
	flagEncodings  = 0x04 // timestamp columns start with an encoding byte
	flagDictionary = 0x08
)

// Status is the first byte of a reply.
type Status uint8

// The statuses. All but the first two refuse a message.
const (
	StatusOK            Status = 0
	StatusDurable       Status = 2
	StatusMalformed     Status = 5
	StatusInternal      Status = 6
	StatusForbidden     Status = 8
	StatusUnacceptable  Status = 9
	StatusDictionaryGap Status = 13
)

// Error is the refusal of a message.
type Error struct {
	Status Status
	Text   string
}

func (e *Error) Error() string { return e.Text }

// Errorf returns a refusal with this status.
func (s Status) Errorf(format string, args ...any) *Error {
	return &Error{s, fmt.Sprintf(format, args...)}
}
