package seal

import (
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"errors"
)

// ObjectID names one stored object, and goes into that object's subkey.
type ObjectID [16]byte

func (id ObjectID) String() string { return hex.EncodeToString(id[:]) }

// ObjectOpener opens the numbered pieces of one object. Goroutines may share it.
type ObjectOpener struct{ aead cipher.AEAD }

// OpenObject returns the opener for an object of the given purpose.
func OpenObject(key Key, purpose string, id ObjectID) ObjectOpener {
	return ObjectOpener{newAEAD(key.Derive(purpose+" "+id.String(), 0))}
}

// Open appends the message in box to dst, if box is that piece of this object.
func (o ObjectOpener) Open(dst, box []byte, piece uint32) (message []byte, ok bool) {
	var nonce [12]byte
	binary.BigEndian.PutUint32(nonce[8:], piece)
	message, err := o.aead.Open(dst, nonce[:], box, nil)
	return message, err == nil
}

// ObjectSealer seals the pieces of a new object in order. It draws the ID and
// counts the pieces itself, so no caller, crash or restored copy of a state can
// make it spend a nonce twice. One goroutine may use it at a time.
type ObjectSealer struct {
	ID    ObjectID
	aead  cipher.AEAD
	next  uint64
	nonce [12]byte
}

// NewObject starts an object under a subkey of its own.
func NewObject(key Key, purpose string) *ObjectSealer {
	s := &ObjectSealer{}
	_, _ = rand.Read(s.ID[:]) // never fails: it ends the process instead
	s.aead = OpenObject(key, purpose, s.ID).aead
	return s
}

// Seal appends the next piece to dst.
func (s *ObjectSealer) Seal(dst, message []byte) []byte {
	binary.BigEndian.PutUint64(s.nonce[4:], s.next)
	s.next++
	return s.aead.Seal(dst, s.nonce[:], message, nil)
}

// MarshalText spells an ID in hexadecimal.
func (id ObjectID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText undoes MarshalText.
func (id *ObjectID) UnmarshalText(text []byte) error {
	raw, err := hex.DecodeString(string(text))
	if err != nil || len(raw) != len(id) {
		return errors.New("an object ID is 32 hexadecimal digits")
	}
	*id = ObjectID(raw)
	return nil
}
