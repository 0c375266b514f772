// Package wire frames PostgreSQL's protocol without decoding it, so that what is
// relayed arrives byte for byte, and a message of any size takes bounded memory.
package wire

import (
	"encoding/binary"
	"errors"
	"io"
)

const (
	headerSize = 5
	// Window is the most of the stream that a Reader holds.
	Window      = 64 << 10
	firstWindow = 8 << 10
)

var (
	errLength = errors.New("a message has an impossible length")
	// ErrBeyondWindow means that Peek was asked for more than a Reader holds.
	ErrBeyondWindow = errors.New("the message ends beyond the window")
)

// Message is a type byte, a length, and a body or, if it is larger than the
// window, the start of one.
type Message []byte

// Type is the message's first byte.
func (m Message) Type() byte { return m[0] }

// Body is what follows the length.
func (m Message) Body() []byte { return m[headerSize:] }

// Whole reports whether all of the body is there.
func (m Message) Whole() bool { return len(m) == sizeOf(m) }

func sizeOf(header []byte) int { return 1 + int(int32(binary.BigEndian.Uint32(header[1:]))) }

// Reader's messages are valid until its next call.
type Reader struct {
	source     io.Reader
	buffer     []byte
	start, end int
	// owed is what remains of a message that was not whole.
	owed int
}

// NewReader reads messages that have a type byte.
func NewReader(source io.Reader) *Reader {
	return &Reader{source: source, buffer: make([]byte, firstWindow)}
}

func (r *Reader) fill(size int) error {
	if r.end-r.start >= size {
		return nil
	}
	held := r.buffer[r.start:r.end]
	if size > len(r.buffer) || r.end == len(r.buffer) && len(r.buffer) < Window {
		r.buffer = make([]byte, Window)
	}
	r.start, r.end = 0, copy(r.buffer, held)
	n, err := io.ReadAtLeast(r.source, r.buffer[r.end:], size-r.end)
	r.end += n
	return err
}

// Ready reports whether Next would return without reading.
func (r *Reader) Ready() bool {
	held := r.buffer[r.start:r.end]
	return len(held) >= headerSize && len(held) >= sizeOf(held)
}

// Peek returns the message that begins offset bytes ahead, and leaves it there.
func (r *Reader) Peek(offset int) (Message, error) {
	if offset+headerSize > Window {
		return nil, ErrBeyondWindow
	}
	if err := r.fill(offset + headerSize); err != nil {
		return nil, err
	}
	size := sizeOf(r.buffer[r.start+offset:])
	switch {
	case size < headerSize:
		return nil, errLength
	case size > Window-offset:
		return nil, ErrBeyondWindow
	}
	if err := r.fill(offset + size); err != nil {
		return nil, err
	}
	return r.buffer[r.start+offset:][:size], nil
}

// Take consumes size bytes that Peek has shown.
func (r *Reader) Take(size int) []byte {
	r.start += size
	return r.buffer[r.start-size : r.start]
}

// Next consumes a message. If it is not whole, Rest must be called next.
func (r *Reader) Next() (Message, error) {
	message, err := r.Peek(0)
	if !errors.Is(err, ErrBeyondWindow) {
		return r.Take(len(message)), err
	}
	if err := r.fill(Window); err != nil {
		return nil, err
	}
	r.owed = sizeOf(r.buffer[r.start:]) - Window
	return r.Take(Window), nil
}

// Rest hands over the remainder of the last message, piece by piece.
func (r *Reader) Rest(use func([]byte) error) error {
	for r.owed > 0 {
		if err := r.fill(1); err != nil {
			return err
		}
		piece := r.Take(min(r.owed, r.end-r.start))
		r.owed -= len(piece)
		if err := use(piece); err != nil {
			return err
		}
	}
	return nil
}
