package wire

import (
	"bytes"
	"strings"
	"testing"
	"testing/iotest"
)

func TestAnySizeIsRelayedWithinTheWindow(t *testing.T) {
	var stream, relayed []byte
	for _, size := range []int{0, 1, firstWindow, Window - headerSize, Window - headerSize + 1, 5 * Window, 2} {
		stream = Append(stream, 'd', strings.Repeat("x", size))
	}
	r := NewReader(iotest.HalfReader(bytes.NewReader(stream)))
	keep := func(piece []byte) error {
		relayed = append(relayed, piece...)
		return nil
	}
	for len(relayed) < len(stream) {
		message, err := r.Next()
		if err != nil || keep(message) != nil || r.Rest(keep) != nil || len(r.buffer) > Window {
			t.Fatalf("after %d bytes: %v", len(relayed), err)
		}
	}
	if !bytes.Equal(relayed, stream) {
		t.Error("the bytes changed")
	}
}

func TestImpossibleLengths(t *testing.T) {
	for _, header := range []string{"Q\x00\x00\x00\x03", "Q\xff\xff\xff\xff", "Q\x7f\xff\xff\xff"} {
		if _, err := NewReader(strings.NewReader(header)).Next(); err == nil {
			t.Errorf("%q was taken", header)
		}
	}
	fields := Message(Append(nil, DataRow, "\xff\xff\x7f\xff\xff\xff")).Fields()
	if values := fields.Values(nil, nil); len(values) > 1 || fields.Done() {
		t.Errorf("a broken row gave %d values", len(values))
	}
}
