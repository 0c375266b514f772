package heap

// Ref says where a record is and how long. Zero is no record. The top bit is
// always clear, for the index to use.
//
//	| 0 | has a body (1) | segment (16) | offset (23) | size (23) |
type Ref uint64

const (
	sizeBits    = 23
	segmentBits = 16
	hasBody     = Ref(1) << (2*sizeBits + segmentBits)

	// MaxSegmentSize is the largest segment that a Ref can describe.
	MaxSegmentSize = 1 << sizeBits
	// MaxSegments is the most segments that a Ref can tell apart.
	MaxSegments = int(None)
)

func makeRef(s Segment, offset, size uint32) Ref {
	return Ref(s)<<(2*sizeBits) | Ref(offset)<<sizeBits | Ref(size)
}

func (r Ref) segment() Segment { return Segment(r >> (2 * sizeBits)) }
func (r Ref) offset() uint32   { return uint32(r>>sizeBits) & (MaxSegmentSize - 1) }
func (r Ref) size() uint32     { return uint32(r) & (MaxSegmentSize - 1) }

// Size returns the bytes that the record takes, without its body.
func (r Ref) Size() int { return int(r.size()) }

// HasBody reports whether the record owns a body.
func (r Ref) HasBody() bool { return r&hasBody != 0 }

// SamePlace reports whether two refs cover the same bytes.
func (r Ref) SamePlace(other Ref) bool { return (r^other)&^hasBody == 0 }
