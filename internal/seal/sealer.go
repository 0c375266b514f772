package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"encoding/hex"
	"unsafe"
)

// TagSize is what sealing adds to a message, in bytes.
const TagSize = 16

// Sealer binds messages to a version and a place, which together are the
// nonce: its user must never seal twice under one pair. It works in place, and
// only on trusted memory, since AES-GCM reads its own output back. One
// goroutine may use it at a time.
type Sealer struct {
	key  Key
	runs []Run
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

type nonce [12]byte

// of fills the nonce in. The result hides from the compiler that it is n, which
// can then stay on the stack: GCM keeps no argument, and a nonce on the heap
// would be an allocation, or a cache line that all cores fight over.
//
//go:nosplit
func (n *nonce) of(version Version, place uint32) []byte {
	binary.LittleEndian.PutUint64(n[:], uint64(version))
	binary.LittleEndian.PutUint32(n[8:], place)
	address := uintptr(unsafe.Pointer(n))
	return (*(**nonce)(unsafe.Pointer(&address)))[:]
}

func (s *Sealer) cipherFor(version Version) cipher.AEAD {
	run := version.run()
	c := &s.ciphers[run%len(s.ciphers)]
	if c.aead == nil || c.run != run {
		c.run, c.aead = run, newAEAD(s.key.Derive("run "+hex.EncodeToString(s.runs[run][:]), run))
	}
	return c.aead
}

// Audit, which only tests set, sees each nonce as it is spent, with a value that
// stands for its key.
var Audit func(key [TagSize]byte, version Version, place uint32)

func (s *Sealer) spend(version Version, place uint32) cipher.AEAD {
	aead := s.cipherFor(version)
	if Audit != nil {
		Audit([TagSize]byte(aead.Seal(nil, make([]byte, len(nonce{})), nil, nil)), version, place)
	}
	return aead
}

// Seal encrypts box, whose last TagSize bytes receive the tag.
func (s *Sealer) Seal(box []byte, version Version, place uint32) {
	var n nonce
	s.spend(version, place).Seal(box[:0], n.of(version, place), box[:len(box)-TagSize], nil)
}

// Open undoes Seal. It reports whether box was sealed for this version and place.
func (s *Sealer) Open(box []byte, version Version, place uint32) (message []byte, ok bool) {
	var n nonce
	message, err := s.cipherFor(version).Open(box[:0], n.of(version, place), box, nil)
	return message, err == nil
}

// Sign is Seal without encryption (GMAC).
func (s *Sealer) Sign(box []byte, version Version, place uint32) {
	var n nonce
	size := len(box) - TagSize
	s.spend(version, place).Seal(box[size:size], n.of(version, place), nil, box[:size])
}

// Verify reports whether box was signed for this version and place.
func (s *Sealer) Verify(box []byte, version Version, place uint32) bool {
	var n nonce
	size := len(box) - TagSize
	_, err := s.cipherFor(version).Open(nil, n.of(version, place), box[size:], box[:size])
	return err == nil
}
