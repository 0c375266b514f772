package cache

import (
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	packetHeaderSize = 24
	requestMagic     = 0x80
	responseMagic    = 0x81
	// maxBody is more than any server takes as an item.
	maxBody = 1 << 30
)

const (
	opGet          = 0x00
	opSet          = 0x01
	opAdd          = 0x02
	opReplace      = 0x03
	opDelete       = 0x04
	opIncrement    = 0x05
	opDecrement    = 0x06
	opFlush        = 0x08
	opNoop         = 0x0a
	opAppend       = 0x0e
	opPrepend      = 0x0f
	opStat         = 0x10
	opTouch        = 0x1c
	opAuthenticate = 0x21
	opScan         = 0xc0
)

// request is a packet of memcached's binary protocol.
type request struct {
	opcode     byte
	extrasSize byte
	extras     [20]byte
	cas        uint64
	key, value []byte
}

func (r *request) addExtras(words ...uint32) {
	for _, word := range words {
		binary.BigEndian.PutUint32(r.extras[r.extrasSize:], word)
		r.extrasSize += 4
	}
}

// appendHead appends all but the value.
func (r *request) appendHead(out []byte, opaque uint32) []byte {
	out = append(out, requestMagic, r.opcode, 0, byte(len(r.key)), r.extrasSize, 0, 0, 0)
	out = binary.BigEndian.AppendUint32(out, uint32(int(r.extrasSize)+len(r.key)+len(r.value)))
	out = binary.BigEndian.AppendUint32(out, opaque)
	out = binary.BigEndian.AppendUint64(out, r.cas)
	return append(append(out, r.extras[:r.extrasSize]...), r.key...)
}

type response struct {
	cas        uint64
	flags      uint32
	key, value []byte
}

var (
	errForbidden      = errors.New("the server does not allow that")
	errUnknownCommand = errors.New("the server does not know the command")
	errGarbled        = errors.New("the server's reply makes no sense")
)

var statusErrors = map[uint16]error{
	0x01: ErrCacheMiss,
	0x02: ErrCASConflict,
	0x03: ErrTooLarge,
	0x05: ErrNotStored,
	0x06: ErrNotNumber,
	0x20: errForbidden,
	0x81: errUnknownCommand,
	0x82: ErrFull,
	0x83: ErrUnordered,
}

// refusal returns the error that a status stands for. The store's failures share
// one status, and differ in their text.
func refusal(status uint16, text []byte) error {
	if err := statusErrors[status]; err != nil {
		return err
	}
	for _, err := range []error{ErrTampered, ErrClosed} {
		if string(text) == err.Error() {
			return err
		}
	}
	return fmt.Errorf("the server failed: %s", text)
}
