package cache

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/cloakroom/cloakroom/internal/cache/ring"
)

const (
	// serverPatience outlasts the server's own wait for a stopped direct caller.
	serverPatience = 5 * time.Second
	wireBufferSize = 16 << 10
)

// wire carries one request at a time over a ring. Any failure of the ring closes
// it, so a late reply cannot pass for the answer to another request.
type wire struct {
	mutex  sync.Mutex
	end    *ring.End // nil once closed
	reader *bufio.Reader
	writer *bufio.Writer
	serial uint32
}

func newWire(end *ring.End) *wire {
	end.Patience = serverPatience
	return &wire{end: end, reader: bufio.NewReaderSize(end, wireBufferSize), writer: bufio.NewWriterSize(end, wireBufferSize)}
}

// call returns the response, whose value is dst with the value appended.
func (w *wire) call(r *request, dst []byte) (response, error) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if err := w.send(r); err != nil {
		return response{}, err
	}
	return w.receive(dst)
}

// list is call for a request whose responses go on until one has no key.
func (w *wire) list(r *request, each func(key, value []byte)) error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if err := w.send(r); err != nil {
		return err
	}
	for {
		got, err := w.receive(nil)
		if err != nil || got.key == nil {
			return err
		}
		each(got.key, got.value)
	}
}

func (w *wire) send(r *request) error {
	if w.end == nil {
		return ErrClosed
	}
	w.serial++
	_, _ = w.writer.Write(r.appendHead(w.writer.AvailableBuffer(), w.serial)) // Flush reports a failure
	_, _ = w.writer.Write(r.value)
	if err := w.writer.Flush(); err != nil {
		return w.fail(err)
	}
	return nil
}

func (w *wire) receive(dst []byte) (got response, err error) {
	header, err := w.reader.Peek(packetHeaderSize)
	if err != nil {
		return response{}, w.fail(err)
	}
	keySize, extrasSize := int(binary.BigEndian.Uint16(header[2:])), int(header[4])
	status, bodySize := binary.BigEndian.Uint16(header[6:]), binary.BigEndian.Uint32(header[8:])
	valueSize := int(bodySize) - extrasSize - keySize
	if header[0] != responseMagic || binary.BigEndian.Uint32(header[12:]) != w.serial || bodySize > maxBody || valueSize < 0 {
		return response{}, w.fail(errGarbled)
	}
	head, err := w.reader.Peek(packetHeaderSize + extrasSize + keySize)
	if err != nil {
		return response{}, w.fail(err)
	}
	got.cas = binary.BigEndian.Uint64(head[16:])
	if extrasSize == 4 {
		got.flags = binary.BigEndian.Uint32(head[packetHeaderSize:])
	}
	got.key = append(got.key, head[packetHeaderSize+extrasSize:]...)
	_, _ = w.reader.Discard(len(head)) // it is in the buffer

	if status != 0 {
		return response{}, w.receiveRefusal(status, valueSize)
	}
	got.value = slices.Grow(dst, valueSize)[:len(dst)+valueSize]
	if _, err := io.ReadFull(w.reader, got.value[len(dst):]); err != nil {
		return response{}, w.fail(err)
	}
	return got, nil
}

func (w *wire) receiveRefusal(status uint16, textSize int) error {
	text, err := w.reader.Peek(textSize)
	if err != nil {
		return w.fail(err)
	}
	_, _ = w.reader.Discard(textSize) // text stays valid until the next read
	return refusal(status, text)
}

func (w *wire) fail(cause error) error {
	_ = w.closeLocked() // cause says more
	switch {
	case errors.Is(cause, os.ErrDeadlineExceeded):
		return fmt.Errorf("the server was silent for %v: %w", serverPatience, cause)
	case errors.Is(cause, io.EOF), errors.Is(cause, io.ErrUnexpectedEOF), errors.Is(cause, io.ErrClosedPipe):
		return ErrClosed
	default:
		return fmt.Errorf("%w: %w", ErrClosed, cause)
	}
}

func (w *wire) close() error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	return w.closeLocked()
}

func (w *wire) closeLocked() (err error) {
	if w.end != nil {
		err, w.end = w.end.Close(), nil
	}
	return err
}
