package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
)

// TagSize is what sealing adds to a message, in bytes.
const TagSize = 16

// Version says which writing of a place is meant. Zero is never issued.
type Version uint64

// Versions issues versions that never repeat. It must not be rolled back.
type Versions struct{ last Version }

// Next returns a version that was not issued before.
func (v *Versions) Next() Version {
	v.last++
	return v.last
}

// Since returns how many versions were issued after the given one.
func (v *Versions) Since(version Version) uint64 { return uint64(v.last - version) }

// Sealer binds messages to a version and a place, which together are the
// nonce: its user must never seal twice under one pair. It works in place, and
// only on trusted memory, since AES-GCM reads its own output back. One
// goroutine may use it at a time.
type Sealer struct {
	aead  cipher.AEAD
	nonce [12]byte
}

// NewSealer returns a sealer under key, which must have no other use.
func NewSealer(key Key) *Sealer { return &Sealer{aead: newAEAD(key)} }

func newAEAD(key Key) cipher.AEAD {
	block, err := aes.NewCipher(key.secret[:])
	if err != nil {
		panic(err) // only for a wrong key length
	}
	aead, err := cipher.NewGCM(block)
	if err != nil {
		panic(err) // only for a wrong block size
	}
	return aead
}

func (s *Sealer) at(version Version, place uint32) (cipher.AEAD, []byte) {
	binary.LittleEndian.PutUint64(s.nonce[:], uint64(version))
	binary.LittleEndian.PutUint32(s.nonce[8:], place)
	return s.aead, s.nonce[:]
}

// Audit, which only tests set, sees each nonce as it is spent, with a value that
// stands for its key.
var Audit func(key [TagSize]byte, version Version, place uint32)

func (s *Sealer) spend(version Version, place uint32) (cipher.AEAD, []byte) {
	aead, nonce := s.at(version, place)
	if Audit != nil {
		Audit([TagSize]byte(aead.Seal(nil, make([]byte, len(nonce)), nil, nil)), version, place)
	}
	return aead, nonce
}

// Seal encrypts box, whose last TagSize bytes receive the tag.
func (s *Sealer) Seal(box []byte, version Version, place uint32) {
	aead, nonce := s.spend(version, place)
	aead.Seal(box[:0], nonce, box[:len(box)-TagSize], nil)
}

// Open undoes Seal. It reports whether box was sealed for this version and place.
func (s *Sealer) Open(box []byte, version Version, place uint32) (message []byte, ok bool) {
	aead, nonce := s.at(version, place)
	message, err := aead.Open(box[:0], nonce, box, nil)
	return message, err == nil
}

// Sign is Seal without encryption (GMAC).
func (s *Sealer) Sign(box []byte, version Version, place uint32) {
	aead, nonce := s.spend(version, place)
	size := len(box) - TagSize
	aead.Seal(box[size:size], nonce, nil, box[:size])
}

// Verify reports whether box was signed for this version and place.
func (s *Sealer) Verify(box []byte, version Version, place uint32) bool {
	aead, nonce := s.at(version, place)
	size := len(box) - TagSize
	_, err := aead.Open(nil, nonce, box[size:], box[:size])
	return err == nil
}
