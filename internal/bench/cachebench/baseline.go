package cachebench

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"sync"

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

// set overwrites a record of the same size in place, so as to leave no garbage.
func (m *sealedMap) set(key, value []byte) error {
	record := m.records[string(key)]
	if size := nonceSize + len(key) + len(value) + m.aead.Overhead(); len(record) != size {
		record = make([]byte, size)
		m.records[string(key)] = record
	}
	m.sealed++
	binary.LittleEndian.PutUint64(record, m.sealed)
	plain := append(append(record[nonceSize:nonceSize], key...), value...)
	m.aead.Seal(plain[:0], record[:nonceSize], plain, nil)
	return nil
}

// withStoreAndMap hands use v's store, and a sealedMap of the same items. Only
// one thread can load the map, so it does that while the store loads.
func (s *session) withStoreAndMap(ctx context.Context, v variant, use func(local, plainMap entrant) error) error {
	records, err := newSealedMap(v.data.Keys())
	if err != nil {
		return err
	}
	plainMap := entrant{variant: variant{name: "a Go map of AES-GCM records", data: v.data}, runner: newLocalRunner(records, v.data)}
	var loading sync.WaitGroup
	defer loading.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var loadErr error
	loading.Go(func() {
		loadErr = playOnce(ctx, workload.SetAll(v.data.Keys()), []workload.Runner{plainMap.runner}, nil)
	})
	return s.withStores(ctx, v, func(local entrant) error {
		if loading.Wait(); loadErr != nil {
			return loadErr
		}
		return use(local, plainMap)
	})
}
