package seal

import (
	"crypto"
	"crypto/ed25519"
)

// NewIdentity returns the Ed25519 key pair of key, which must have no other use.
func NewIdentity(key Key) crypto.Signer { return ed25519.NewKeyFromSeed(key.secret[:]) }
