package driver

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

const sampleReplies = "STORED\r\n" + "VALUE bench-k:baaaaaaa 0 8\r\nbaaaaaaa\r\nEND\r\n" + "END\r\n"

func sampleBatch() *batch {
	b := newBatch(workload.NewDataset(3, 8), true)
	b.refill(workload.Trace{workload.Set(1), workload.Get(1), workload.Get(2)}.Cursor(), 3)
	return b
}

func TestRepliesMayBeSplitAnywhere(t *testing.T) {
	for split := range len(sampleReplies) {
		b := sampleBatch()
		rest, err := b.check([]byte(sampleReplies[:split]))
		if err != nil || b.answered() {
			t.Fatalf("after %d bytes: answered %v, error %v", split, b.answered(), err)
		}
		rest, err = b.check(append(rest, sampleReplies[split:]...))
		if err != nil || len(rest) > 0 || !b.answered() || !slices.Equal(b.missed, []workload.Key{2}) {
			t.Fatalf("split at %d: rest %q, missed %v, error %v", split, rest, b.missed, err)
		}
	}
}

func TestEveryByteOfAReplyIsChecked(t *testing.T) {
	for i := range len(sampleReplies) {
		replies := []byte(sampleReplies)
		replies[i] ^= 1
		if _, err := sampleBatch().check(replies); !errors.Is(err, workload.ErrWrongReply) {
			t.Errorf("byte %d changed: got %v", i, err)
		}
	}
	if _, err := sampleBatch().check(bytes.Repeat([]byte(sampleReplies), 2)); !errors.Is(err, workload.ErrWrongReply) {
		t.Errorf("surplus replies: got %v", err)
	}
}
