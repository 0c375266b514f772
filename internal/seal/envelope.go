package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/hex"
	"sync/atomic"
)

// messagesPerRun keeps the chance that two random nonces meet under 2^-48.
const messagesPerRun = 1 << 24

// Envelopes seals messages for other processes that hold the same key. They
// share no counter: each seals under the subkey of a random run, with a random
// nonce. It is safe for concurrent use.
//
//	run (16) | nonce (12) | ciphertext | tag (16)
type Envelopes struct {
	key     Key
	sealing atomic.Pointer[runCipher]
	opening [64]atomic.Pointer[runCipher]
}

type runCipher struct {
	run    Run
	aead   cipher.AEAD
	sealed atomic.Uint64
}

// NewEnvelopes seals under key, which must have no other use.
func NewEnvelopes(key Key) *Envelopes {
	e := &Envelopes{key: key}
	e.sealing.Store(e.cipherOf(NewRun()))
	return e
}

func (e *Envelopes) cipherOf(run Run) *runCipher {
	key := e.key.Derive("envelope "+hex.EncodeToString(run[:]), 0)
	block, err := aes.NewCipher(key.secret[:])
	if err != nil {
		panic(err) // only for a wrong key length
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		panic(err) // only for a cipher other than AES
	}
	return &runCipher{run: run, aead: aead}
}

// Seal encrypts message and binds it to place.
func (e *Envelopes) Seal(message, place []byte) []byte {
	c := e.sealing.Load()
	if c.sealed.Add(1) == messagesPerRun {
		e.sealing.Store(e.cipherOf(NewRun()))
	}
	box := make([]byte, 0, len(c.run)+len(message)+c.aead.Overhead())
	return c.aead.Seal(append(box, c.run[:]...), nil, message, place)
}

// Open appends the message in box to dst, if box was sealed for this place.
func (e *Envelopes) Open(dst, box, place []byte) (message []byte, ok bool) {
	if len(box) < len(Run{}) {
		return nil, false
	}
	run := Run(box)
	slot := &e.opening[int(run[0])%len(e.opening)]
	c := slot.Load()
	known := c != nil && c.run == run
	if !known {
		c = e.cipherOf(run)
	}
	message, err := c.aead.Open(dst, nil, box[len(run):], place)
	if err == nil && !known {
		slot.Store(c)
	}
	return message, err == nil
}
