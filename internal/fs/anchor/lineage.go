package anchor

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
)

// maxReigns bounds a lineage, which every root carries.
const maxReigns = 256

// mark stands for a writer.
type mark [8]byte

func markOf(writer string) mark {
	sum := sha256.Sum256([]byte(writer))
	return mark(sum[:])
}

// reign is a run of versions by one writer, up to the next reign.
type reign struct {
	first  uint64
	writer mark
}

// lineage says who wrote a root's ancestors, the earliest first. A writer never has
// two roots of one version, so a version and a writer name a root, and the lineage
// shows descent from it long after it was deleted.
type lineage []reign

// lineage falls back on the root itself if its writer kept none.
func (r root) lineage() (l lineage) {
	for rest := r.Lineage; len(rest) > 0; {
		first, n := binary.Uvarint(rest)
		if n <= 0 || len(rest) < n+len(mark{}) {
			break
		}
		l, rest = append(l, reign{first, mark(rest[n:])}), rest[n+len(mark{}):]
	}
	return l.with(r.Version, r.Writer)
}

func (l lineage) with(version uint64, writer string) lineage {
	next := reign{version, markOf(writer)}
	if len(l) > 0 && l[len(l)-1].writer == next.writer {
		return l
	}
	return slices.Concat(l[max(0, len(l)+1-maxReigns):], lineage{next})
}

func (l lineage) encode() (raw []byte) {
	for _, r := range l {
		raw = append(binary.AppendUvarint(raw, r.first), r.writer[:]...)
	}
	return raw
}

// writerOf takes a version that is not above the root's. It fails for one that is too far back.
func (l lineage) writerOf(version uint64) (writer mark, known bool) {
	for _, r := range slices.Backward(l) {
		if r.first <= version {
			return r.writer, true
		}
	}
	return writer, false
}
