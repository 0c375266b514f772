package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"encoding/hex"
)

// TagSize is what sealing adds to a message, in bytes.
const TagSize = 16

// Sealer binds messages to a version and a place, which together are the
// nonce: its user must never seal twice under one pair. It works in place, and
// only on trusted memory, since AES-GCM reads its own output back. One
// goroutine may use it at a time.
type Sealer struct {
	key   Key
	runs  []Run
	nonce [12]byte
	// ciphers has the latest used of the runs with the same remainder.
	ciphers [16]struct {
		run  int
		aead cipher.AEAD
	}
}

// NewSealer returns a sealer under key, which must have no other use, for the
// versions of the given runs.
func NewSealer(key Key, runs []Run) *Sealer { return &Sealer{key: key, runs: runs} }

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
	run := version.run()
	c := &s.ciphers[run%len(s.ciphers)]
	if c.aead == nil || c.run != run {
		c.run, c.aead = run, newAEAD(s.key.Derive("run "+hex.EncodeToString(s.runs[run][:]), run))
	}
	return c.aead, s.nonce[:]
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
