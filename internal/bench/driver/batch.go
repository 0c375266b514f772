package driver

import (
	"bytes"
	"fmt"
	"strconv"

	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

var (
	storedReply = []byte("STORED\r\n")
	missReply   = []byte("END\r\n")
)

// batch is a group of requests that are in flight together. It knows the
// protocol, and nothing of sockets.
type batch struct {
	data       *workload.Dataset
	fillOnMiss bool
	sizeField  string // ends the first line of a set and of a hit

	ops      []workload.Op
	wire     []byte // ops, encoded
	replies  int    // how many of ops are answered
	missed   []workload.Key
	expected []byte
}

func newBatch(data *workload.Dataset, fillOnMiss bool) *batch {
	return &batch{data: data, fillOnMiss: fillOnMiss, sizeField: strconv.Itoa(data.ValueSize()) + "\r\n"}
}

func (b *batch) answered() bool { return b.replies == len(b.ops) }

// refill starts over with a set for each miss, then count new requests.
func (b *batch) refill(requests *workload.Cursor, count int) {
	b.ops, b.wire, b.replies = b.ops[:0], b.wire[:0], 0
	for _, key := range b.missed {
		b.add(workload.Set(key))
	}
	b.missed = b.missed[:0]
	for range count {
		b.add(requests.Next())
	}
}

func (b *batch) add(op workload.Op) {
	b.ops = append(b.ops, op)
	if op.IsSet() {
		b.wire = b.appendItem(b.wire, "set ", op.Key(), " 0 0 ")
	} else {
		b.wire = op.Key().Append(append(b.wire, "get "...))
	}
	b.wire = append(b.wire, "\r\n"...)
}

func (b *batch) appendItem(dst []byte, verb string, key workload.Key, fields string) []byte {
	dst = key.Append(append(dst, verb...))
	dst = append(append(dst, fields...), b.sizeField...)
	return b.data.AppendValue(dst, key)
}

func (b *batch) expectedReply(op workload.Op) []byte {
	if op.IsSet() {
		return storedReply
	}
	b.expected = append(b.appendItem(b.expected[:0], "VALUE ", op.Key(), " 0 "), "\r\nEND\r\n"...)
	return b.expected
}

// check consumes the whole replies in input, and returns the incomplete rest.
func (b *batch) check(input []byte) (rest []byte, err error) {
	for ; len(input) > 0; b.replies++ {
		if b.answered() {
			return nil, fmt.Errorf("%w: %.80q answers no request", workload.ErrWrongReply, input)
		}
		op := b.ops[b.replies]
		want := b.expectedReply(op)
		isMiss := !op.IsSet() && input[0] == missReply[0]
		if isMiss {
			want = missReply
		}
		n := min(len(input), len(want))
		switch {
		case !bytes.Equal(input[:n], want[:n]):
			return nil, mismatch(op.Key(), input, want)
		case n < len(want):
			return input, nil
		case isMiss && !b.fillOnMiss:
			return nil, fmt.Errorf("%w: %v; has the server enough memory for all the keys?", workload.ErrMissing, op.Key())
		case isMiss:
			b.missed = append(b.missed, op.Key())
		}
		input = input[n:]
	}
	return nil, nil
}

func mismatch(key workload.Key, got, want []byte) error {
	at := 0
	for got[at] == want[at] {
		at++
	}
	return fmt.Errorf("%w for %v, from byte %d on: got %.60q, want %.60q", workload.ErrWrongReply, key, at, got, want)
}
