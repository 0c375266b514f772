package plan

import (
	"encoding/binary"
	"fmt"
	"slices"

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
	// tagOwn and tagJoined name the values that a row has, or had, in a selection.
	tagOwn
	tagJoined
	// tagAbsent names a row to the results that lack it.
	tagAbsent
)

// What may follow the values of a selection's Equal columns.
const (
	ofValue = iota
	ofLowerBound
	ofUpperBound
	ofRank
	// ofUnkeyed stands in for tagRow on a result with too many rows, if the row stays.
	ofUnkeyed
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
func (t Tagger) All(id uint64, w *Watch) clue.Tag {
	if w.Blind {
		id = 0
	}
	return t.sum(subject(id, tagAll))
}

// An order clue shows no value. A range is cut into aligned blocks, a point lies in
// one block of each size, and the blocks are hashed.
type axis struct {
	Tagger
	subject []byte
	// step is the number of bits from one size to the next. Longer steps give
	// a point fewer tags, and a range more.
	step int
}

func (t Tagger) axis(values []byte, of byte) axis {
	a := axis{t, slices.Grow(append(slices.Clip(values), of), 9), 1}
	if of == ofLowerBound || of == ofUpperBound {
		a.step = 2
	}
	return a
}

func (a axis) block(point uint64, bits int) clue.Tag {
	return a.sum(binary.BigEndian.AppendUint64(append(a.subject, byte(bits)), point>>bits))
}

func unsigned(n int64) uint64 { return uint64(n) ^ 1<<63 }

// appendPoint needs no block beyond the width of all ranges that it may meet.
func (a axis) appendPoint(tags []clue.Tag, n int64, width int) []clue.Tag {
	for bits := 0; bits < width; bits += a.step {
		tags = append(tags, a.block(unsigned(n), bits))
	}
	return tags
}

func (a axis) appendRange(tags []clue.Tag, low, high int64) []clue.Tag {
	for from, to := unsigned(low), unsigned(high); from <= to; {
		bits := 64 - a.step
		for from&(1<<bits-1) != 0 || from|(1<<bits-1) > to {
			bits -= a.step
		}
		tags = append(tags, a.block(from, bits))
		if from |= 1<<bits - 1; from == to {
			break
		}
		from++
	}
	return tags
}
