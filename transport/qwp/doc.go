// Package qwp is a part of the topicmesh server. It is the codec of QWP version 1,
// QuestDB's ingest protocol: it turns messages into records and records into
// messages, and reads and writes the replies. It knows nothing of sockets or topics.
//
// Integers are little-endian. A varint is unsigned LEB128, and a string is a varint
// length and that many bytes.
//
//	message    = "QWP1" | version u8 | flags u8 | tables u16 | payload length u32 | payload
//	payload    = [dictionary] | table...
//	dictionary = first id varint | count varint | string...
//	table      = name string | rows varint | columns varint | (name string | type u8)... | column...
//	column     = has-nulls u8 | [bitmap] | values of the rows that are not null
//
// docs/qwp.md has the layout of each type's values.
package qwp
