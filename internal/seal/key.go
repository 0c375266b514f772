// Package seal owns every key and all sealing: HKDF-SHA-256 for a subkey per
// purpose, AES-256-GCM for secrecy and authenticity, SipHash-2-4 for placing
// things where an outsider cannot predict.
package seal

import (
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"log/slog"

	"github.com/dchest/siphash"
)

// Key is a secret from which subkeys are derived. It holds no pointers, so it
// can live in a shared mapping.
type Key struct{ outerWrap }

// The trace of a crash prints the first bytes of each function's arguments, down
// to a depth of four. These wraps put the secret below that, and take no space.
type (
	outerWrap  struct{ middleWrap }
	middleWrap struct{ innerWrap }
	innerWrap  struct{ secret [32]byte }
)

func keyOf(secret []byte) (k Key) {
	k.secret = [32]byte(secret)
	return k
}

// NewKey returns a random key.
func NewKey() Key {
	var k Key
	_, _ = rand.Read(k.secret[:]) // never fails: it ends the process instead
	return k
}

// Derive returns the subkey for one numbered use of a purpose.
func (k Key) Derive(purpose string, number int) Key {
	secret, err := hkdf.Expand(sha256.New, k.secret[:], fmt.Sprintf("cloakroom/1/%s/%d", purpose, number), len(k.secret))
	if err != nil {
		panic(err) // only for a length that HKDF cannot give
	}
	return keyOf(secret)
}

const redacted = "(secret key)"

// Format keeps the key out of anything printed.
func (Key) Format(f fmt.State, _ rune) { _, _ = f.Write([]byte(redacted)) }

// LogValue keeps the key out of logs.
func (Key) LogValue() slog.Value { return slog.StringValue(redacted) }

// Hasher is a keyed hash that gives the same results in every process.
type Hasher struct{ k0, k1 uint64 }

// NewHasher returns the hash under key, which must have no other use.
func NewHasher(key Key) Hasher {
	return Hasher{binary.LittleEndian.Uint64(key.secret[:]), binary.LittleEndian.Uint64(key.secret[8:])}
}

// Sum hashes data.
func (h Hasher) Sum(data []byte) uint64 { return siphash.Hash(h.k0, h.k1, data) }
