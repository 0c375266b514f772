// Package pack keeps bytes in immutable, sealed objects.
//
// An object is a stream of bytes, cut into slices that are sealed one by one:
//
//	| 4080 bytes | tag | 4080 bytes | tag | ... | rest, zeros | tag |
//
// Its key comes from its random ID, and a slice's nonce is its number. So only
// one content was ever sealed for a place, and a Span, which names a place, also
// authenticates what is there. A slice can be verified knowing nothing of files.
package pack

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"path"

	"github.com/cloakroom/cloakroom/internal/integrity"
	"github.com/cloakroom/cloakroom/internal/seal"
)

const (
	// SliceSize is the stored size of a slice, and Payload what it holds.
	SliceSize = 4096
	Payload   = SliceSize - seal.TagSize
	// MaxSlices bounds a pack.
	MaxSlices = 1 << 14
	// Folder holds the packs in the store, and Purpose goes into their keys.
	Folder  = "packs"
	Purpose = "fs pack"
	// SpanSize is the length of an encoded Span.
	SpanSize = len(ID{}) + 8
)

// ID names a pack.
type ID = seal.ObjectID

// Name is the pack's name in the store.
func Name(id ID) string {
	text := id.String()
	return Folder + "/" + text[:2] + "/" + text
}

// ParseName undoes Name.
func ParseName(name string) (id ID, ok bool) {
	raw, _ := hex.DecodeString(path.Base(name)) // the comparison catches it
	copy(id[:], raw)
	return id, Name(id) == name
}

// Span is a range of a pack's stream.
type Span struct {
	Pack           ID
	Offset, Length uint32
}

// End is the offset after the span.
func (s Span) End() uint32 { return s.Offset + s.Length }

// Encode returns SpanSize bytes.
func (s Span) Encode() string {
	var raw [SpanSize]byte
	copy(raw[:], s.Pack[:])
	binary.BigEndian.PutUint32(raw[16:], s.Offset)
	binary.BigEndian.PutUint32(raw[20:], s.Length)
	return string(raw[:])
}

// DecodeSpan undoes Encode.
func DecodeSpan(text string) (s Span, ok bool) {
	if len(text) != SpanSize {
		return s, false
	}
	raw := []byte(text)
	s = Span{ID(raw), binary.BigEndian.Uint32(raw[16:]), binary.BigEndian.Uint32(raw[20:])}
	return s, s.Length > 0 && uint64(s.Offset)+uint64(s.Length) <= MaxSlices*Payload
}

// DamageError says that an object is not as it was written.
type DamageError struct{ Object, Cause string }

func (e *DamageError) Error() string {
	return fmt.Sprintf("%v: the object %s %s", integrity.ErrTampered, e.Object, e.Cause)
}

func (*DamageError) Unwrap() error { return integrity.ErrTampered }

// The causes of damage.
const (
	Missing = "is missing"
	Cut     = "was cut short"
	Changed = "was changed"
)

// Seal makes a whole object of content.
func Seal(key seal.Key, purpose string, content []byte) (ID, []byte) {
	b := builder{sealer: seal.NewObject(key, purpose)}
	b.write(content)
	b.pad()
	return b.sealer.ID, b.sealed
}

// Open verifies slices, of which the first has the given number, and returns
// their content with any padding.
func Open(key seal.Key, purpose string, id ID, first uint32, sealed []byte) (content []byte, ok bool) {
	opener := seal.OpenObject(key, purpose, id)
	content, ok = make([]byte, 0, len(sealed)), len(sealed) > 0 && len(sealed)%SliceSize == 0
	for ; ok && len(sealed) > 0; sealed, first = sealed[SliceSize:], first+1 {
		content, ok = opener.Open(content, sealed[:SliceSize], first)
	}
	return content, ok
}

// builder seals each slice as it fills.
type builder struct {
	sealer *seal.ObjectSealer
	sealed []byte
	tail   []byte // less than a slice, not sealed yet
}

func (b *builder) length() int { return len(b.sealed)/SliceSize*Payload + len(b.tail) }

func (b *builder) write(data []byte) {
	for len(data) > 0 {
		n := min(Payload-len(b.tail), len(data))
		if n == Payload {
			b.sealed = b.sealer.Seal(b.sealed, data[:n])
		} else if b.tail = append(b.tail, data[:n]...); len(b.tail) == Payload {
			b.sealed, b.tail = b.sealer.Seal(b.sealed, b.tail), b.tail[:0]
		}
		data = data[n:]
	}
}

func (b *builder) pad() {
	if len(b.tail) > 0 {
		b.write(make([]byte, Payload-len(b.tail)))
	}
}
