package qwp

import "bytes"

// dictionary is the symbols of one connection.
type dictionary struct {
	symbols [][]byte
	bytes   int
}

// update applies a message's dictionary, whole or not at all. An id that is stated
// again takes the new text: a client that replays the frames of an earlier process
// has numbered its symbols differently.
func (d *dictionary) update(r *reader) *Error {
	first, count := r.varint(), r.count("symbols", 1)
	if r.err != nil {
		return r.err
	}
	if first > uint64(len(d.symbols)) {
		return StatusDictionaryGap.Errorf("the dictionary starts at id %d, but this connection has only %d symbols; send it from 0",
			first, len(d.symbols))
	}
	again, end, size := *r, int(first)+count, d.bytes
	for id := int(first); id < end; id++ {
		if size += len(r.string()); id < len(d.symbols) {
			size -= len(d.symbols[id])
		}
	}
	if end > maxSymbols || size > maxSymbolBytes {
		// Were the client told to drop this frame, it would have to drop all later ones.
		r.fail("a connection has at most %d symbols, of %d bytes in all", maxSymbols, maxSymbolBytes)
	}
	if r.err != nil {
		return r.err
	}
	for id := int(first); id < end; id++ {
		if text := again.string(); id == len(d.symbols) {
			d.symbols = append(d.symbols, bytes.Clone(text))
		} else if !bytes.Equal(d.symbols[id], text) {
			d.symbols[id] = bytes.Clone(text)
		}
	}
	d.bytes = size
	return nil
}
