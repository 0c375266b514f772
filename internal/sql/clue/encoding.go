package clue

import (
	"encoding/binary"
	"errors"
)

// ErrMalformed means that bytes are not the message that they should be.
var ErrMalformed = errors.New("malformed message")

const positionSize = 16

// Append encodes p as epoch (8) | seq (8), big-endian like all that follows.
func (p Position) Append(b []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, uint64(p.Epoch)), p.Seq)
}

// CutPosition decodes a position from the front of b.
func CutPosition(b []byte) (p Position, rest []byte, err error) {
	if len(b) < positionSize {
		return p, nil, ErrMalformed
	}
	return Position{Epoch(binary.BigEndian.Uint64(b)), binary.BigEndian.Uint64(b[8:])}, b[positionSize:], nil
}

func appendTags(b []byte, tags []Tag) []byte {
	b = binary.BigEndian.AppendUint32(b, uint32(len(tags)))
	for _, tag := range tags {
		b = binary.BigEndian.AppendUint64(b, uint64(tag))
	}
	return b
}

func cutTags(b []byte, most uint32) (tags []Tag, rest []byte, err error) {
	if len(b) < 4 {
		return nil, nil, ErrMalformed
	}
	count, b := binary.BigEndian.Uint32(b), b[4:]
	if count > most || len(b) < 8*int(count) {
		return nil, nil, ErrMalformed
	}
	tags = make([]Tag, count)
	for i := range tags {
		tags[i] = Tag(binary.BigEndian.Uint64(b[8*i:]))
	}
	return tags, b[8*count:], nil
}

// Encode gives position | count (4) | tags.
func (b Batch) Encode() []byte { return appendTags(b.Position.Append(nil), b.Tags) }

// DecodeBatch undoes Encode.
func DecodeBatch(data []byte) (b Batch, err error) {
	if b.Position, data, err = CutPosition(data); err != nil {
		return b, err
	}
	if b.Tags, data, err = cutTags(data, MaxBatchTags); err != nil || len(data) > 0 {
		return b, ErrMalformed
	}
	return b, nil
}

// Encode gives position | key.
func (l Lookup) Encode() []byte { return append(l.Least.Append(nil), l.Key[:]...) }

// DecodeLookup undoes Encode.
func DecodeLookup(data []byte) (Lookup, error) {
	least, key, err := CutPosition(data)
	if err != nil || len(key) != len(Key{}) {
		return Lookup{}, ErrMalformed
	}
	return Lookup{Key: Key(key), Least: least}, nil
}

// Encode gives outcome (1) | sealed.
func (a Answer) Encode() []byte { return append([]byte{byte(a.Outcome)}, a.Sealed...) }

// DecodeAnswer undoes Encode.
func DecodeAnswer(data []byte) (Answer, error) {
	if len(data) == 0 || len(data) > 1+MaxSealed || Outcome(data[0]) > Hit {
		return Answer{}, ErrMalformed
	}
	return Answer{Outcome: Outcome(data[0]), Sealed: data[1:]}, nil
}

// Encode gives position | key | count (4) | tags | sealed.
func (f Fill) Encode() []byte {
	return append(appendTags(append(f.Stamp.Append(nil), f.Key[:]...), f.Tags), f.Sealed...)
}

// DecodeFill undoes Encode.
func DecodeFill(data []byte) (f Fill, err error) {
	if f.Stamp, data, err = CutPosition(data); err != nil || len(data) < len(f.Key) {
		return f, ErrMalformed
	}
	f.Key = Key(data)
	if f.Tags, f.Sealed, err = cutTags(data[len(f.Key):], MaxEntryTags); err != nil || len(f.Sealed) > MaxSealed {
		return f, ErrMalformed
	}
	return f, nil
}
