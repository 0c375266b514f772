package store

import "encoding/binary"

// An item is sealed as one message, with the numbers as varints:
//
//	| marks (1) | key length (1) | CAS | second written | expiry | flags | key | value |
//
// Of a value too large for that, the front goes into the record's body.
const (
	markStale = 1 << iota
	markClaimed

	maxMessageHeader = 2 + binary.MaxVarintLen64 + 3*binary.MaxVarintLen32
)

func (s *shard) encode(key []byte, item *Item, value []byte) []byte {
	var marks byte
	if item.Stale {
		marks |= markStale
	}
	if item.Claimed {
		marks |= markClaimed
	}
	m := append(s.heap.Draft(maxMessageHeader+len(key)+len(value)), marks, byte(len(key)))
	m = binary.AppendUvarint(m, item.CAS)
	m = binary.AppendUvarint(m, uint64(s.now-s.store.state.born))
	m = binary.AppendUvarint(m, uint64(item.Expiry))
	m = binary.AppendUvarint(m, uint64(item.Flags))
	return append(append(m, key...), value...)
}

// decode reads a message that has been verified, into all of item but its Value.
func (s *shard) decode(m []byte, item *Item) (key, value []byte) {
	marks, keySize := m[0], m[1]
	m = m[2:]
	var numbers [4]uint64
	for i := range numbers {
		number, size := binary.Uvarint(m)
		numbers[i], m = number, m[size:]
	}
	item.Stale, item.Claimed = marks&markStale != 0, marks&markClaimed != 0
	item.CAS, item.LastAccess = numbers[0], s.store.state.born+Time(numbers[1])
	item.Expiry, item.Flags = Time(numbers[2]), uint32(numbers[3])
	item.Size = len(m) - int(keySize)
	return m[:keySize], m[keySize:]
}

// splitValue returns the part of a value that needs a body, in whole chunks as
// far as they can be filled, and the rest.
func (s *shard) splitValue(value []byte) (body, rest []byte) {
	excess := len(value) - (s.heap.MaxMessage() - maxMessageHeader - MaxKeySize)
	if excess <= 0 {
		return nil, value
	}
	size := min(s.chunksFor(excess)*s.heap.ChunkSize(), len(value))
	return value[:size], value[size:]
}

func (s *shard) chunksFor(size int) int { return (size + s.heap.ChunkSize() - 1) / s.heap.ChunkSize() }
