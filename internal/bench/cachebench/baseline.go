package cachebench

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"

	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

const (
	aesKeySize = 16
	nonceSize  = 12
)

// sealedMap is the least that an encrypted cache could do: a Go map of AES-GCM
// records, with no freshness, locking, expiry or eviction.
type sealedMap struct {
	records map[string][]byte // nonce, then the sealed key and value
	aead    cipher.AEAD
	sealed  uint64
}

func newSealedMap(keys int) (*sealedMap, error) {
	secret := make([]byte, aesKeySize)
	rand.Read(secret)
	block, err := aes.NewCipher(secret)
	if err != nil {
		return nil, err
	}
	aead, err := cipher.NewGCM(block)
	if err != nil {
		return nil, err
	}
	return &sealedMap{records: make(map[string][]byte, keys), aead: aead}, nil
}

func (m *sealedMap) get(key, buffer []byte) ([]byte, error) {
	record, found := m.records[string(key)]
	if !found {
		return nil, workload.ErrMissing
	}
	plain, err := m.aead.Open(buffer, record[:nonceSize], record[nonceSize:], nil)
	if err != nil {
		return nil, err
	}
	return plain[len(key):], nil
}

func (m *sealedMap) set(key, value []byte) error {
	record := make([]byte, nonceSize, nonceSize+len(key)+len(value)+m.aead.Overhead())
	m.sealed++
	binary.LittleEndian.PutUint64(record, m.sealed)
	plain := append(append(record[nonceSize:], key...), value...)
	m.records[string(key)] = m.aead.Seal(record, record, plain, nil)
	return nil
}
