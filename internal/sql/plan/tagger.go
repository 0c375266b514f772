package plan

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

// The kinds of tag that a watch has.
const (
	// tagAll is on every result. It is published when details are lost.
	tagAll = iota
	// tagChanged is published for every change that is not ignorable.
	tagChanged
	// tagDeparted is published when a row changes and its old values are unknown.
	tagDeparted
	// tagRow goes with tagDeparted, and names that row by its key.
	tagRow
	// tagValues names the values that a row has, or had, in the selecting columns.
	tagValues
)

// Tagger makes the tags of one epoch.
type Tagger struct{ hash seal.Hasher }

// NewTagger derives the epoch's own key from the application's.
func NewTagger(key seal.Key, epoch clue.Epoch) Tagger {
	return Tagger{seal.NewHasher(key.Derive(fmt.Sprintf("sql tags %d", epoch), 0))}
}

func subject(id uint64, kind byte) []byte {
	return append(binary.BigEndian.AppendUint64(make([]byte, 0, 64), id), kind)
}

func (t Tagger) sum(subject []byte) clue.Tag { return clue.Tag(t.hash.Sum(subject)) }

// All returns the tag that drops every result under a watch.
func (t Tagger) All(id uint64) clue.Tag { return t.sum(subject(id, tagAll)) }

// An order clue shows no value. A range is cut into aligned blocks whose sizes are
// powers of two, a value lies in one block of each size, and the blocks are hashed.

func (t Tagger) block(subject []byte, point uint64, bits int) clue.Tag {
	return t.sum(binary.BigEndian.AppendUint64(append(subject, byte(bits)), point>>bits))
}

func unsigned(n int64) uint64 { return uint64(n) ^ 1<<63 }

func (t Tagger) appendBlocksAround(tags []clue.Tag, subject []byte, value int64) []clue.Tag {
	for bits := range 64 {
		tags = append(tags, t.block(subject, unsigned(value), bits))
	}
	return tags
}

func (t Tagger) appendBlocksCovering(tags []clue.Tag, subject []byte, low, high int64) []clue.Tag {
	for from, to := unsigned(low), unsigned(high); from <= to; {
		bits := 63
		for from&(1<<bits-1) != 0 || from|(1<<bits-1) > to {
			bits--
		}
		tags = append(tags, t.block(subject, from, bits))
		last := from | (1<<bits - 1)
		if last == math.MaxUint64 {
			break
		}
		from = last + 1
	}
	return tags
}
