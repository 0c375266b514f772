package seal

import (
	"crypto/hmac"
	"crypto/sha256"
	"hash"
)

// Digester is HMAC-SHA-256, for names that must never collide. One goroutine
// may use it at a time.
type Digester struct {
	mac hash.Hash
	sum [sha256.Size]byte
}

// NewDigester returns the hash under key, which must have no other use.
func NewDigester(key Key) *Digester { return &Digester{mac: hmac.New(sha256.New, key.secret[:])} }

// Sum hashes data.
func (d *Digester) Sum(data []byte) [sha256.Size]byte {
	d.mac.Reset()
	d.mac.Write(data)
	d.mac.Sum(d.sum[:0])
	return d.sum
}
