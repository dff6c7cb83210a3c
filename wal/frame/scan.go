package frame

import (
	"encoding/binary"
	"errors"
)

// Visitor receives each frame that has a payload, with the frame's offset. The
// payload aliases the scanned bytes. An error says that the payload makes no
// sense, which under a good checksum can only be damage.
type Visitor func(offset int64, payload []byte) error

// Piece is the bytes of a file from Offset on.
type Piece struct {
	Path   string
	Offset int64
	Data   []byte
}

func (p Piece) end() int64 { return p.Offset + int64(len(p.Data)) }

// WholeFrames returns the piece without the frame, if any, that reaches past its end.
func (p Piece) WholeFrames() Piece {
	at := int64(0)
	if p.Offset == 0 {
		at = HeaderSize
	}
	for at+Overhead <= int64(len(p.Data)) {
		next := at + Overhead + int64(binary.LittleEndian.Uint32(p.Data[at+8:]))
		if next > int64(len(p.Data)) {
			break
		}
		at = next
	}
	p.Data = p.Data[:min(at, int64(len(p.Data)))]
	return p
}

// Scan visits the frames of a piece that must be whole: any bad byte is damage.
func (f Format) Scan(p Piece, visit Visitor) error {
	at := p.Offset
	if at == 0 {
		if err := f.CheckHeader(p.Path, p.Data); err != nil {
			return err
		}
		at = HeaderSize
	}
	salt := SaltOf(p.Path)
	for at < p.end() {
		payload, _, ok := salt.cut(p.Data[at-p.Offset:], at)
		if !ok {
			return &DamageError{p.Path, at, badFrame}
		}
		if len(payload) > 0 {
			if err := visit(at, payload); err != nil {
				return &DamageError{p.Path, at, err.Error()}
			}
		}
		at += Overhead + int64(len(payload))
	}
	return nil
}

const badFrame = "a frame fails its checksum"

// ScanTail visits the frames of a piece that a crash may have cut short. It
// stops quietly at bad bytes, unless a later frame shows that they had been
// synced.
func (f Format) ScanTail(p Piece, visit Visitor) error {
	err := f.Scan(p, visit)
	damage, ok := errors.AsType[*DamageError](err)
	if !ok || damage.Offset > 0 && damage.Problem != badFrame {
		return err
	}
	for at := damage.Offset + 1; ; {
		found, payload, synced, ok := p.nextFrame(at)
		if !ok {
			return nil
		}
		if synced > damage.Offset {
			return err
		}
		at = found + Overhead + int64(len(payload))
	}
}

// Salvage visits every good frame of a piece, whatever lies between them.
func Salvage(p Piece, visit func(offset int64, payload []byte)) {
	for at := p.Offset; ; {
		found, payload, _, ok := p.nextFrame(at)
		if !ok {
			return
		}
		if len(payload) > 0 {
			visit(found, payload)
		}
		at = found + Overhead + int64(len(payload))
	}
}

// nextFrame searches for the first good frame at or after from.
func (p Piece) nextFrame(from int64) (at int64, payload []byte, synced int64, ok bool) {
	salt := SaltOf(p.Path)
	for at = from; at < p.end(); at++ {
		if payload, synced, ok = salt.cut(p.Data[at-p.Offset:], at); ok {
			break
		}
	}
	return at, payload, synced, ok
}
