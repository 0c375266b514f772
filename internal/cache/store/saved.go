package store

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"hash/crc32"
	"io"
	"slices"

	"github.com/cloakroom/cloakroom/internal/seal"
)

// LayoutVersion names the layout of both mappings, planLayout included. Saved
// states and attached processes depend on it.
const LayoutVersion = 1

// A saved state is trusted, so its checksum is only against accidents:
//
//	| savedHeader, as one line of JSON | the trusted mapping | CRC-32C of both |
type savedHeader struct {
	Format    int        `json:"format"`
	Settings  settings   `json:"settings"`
	SavedAt   Time       `json:"saved_at"`
	ArenaMark string     `json:"arena_mark"`
	Runs      []seal.Run `json:"runs"`
}

const maxSavedHeader = 1*kib + 80*seal.MaxRuns

var errSavedDamaged = errors.New("the saved state is damaged")

func newChecksum() hash.Hash32 { return crc32.New(crc32.MakeTable(crc32.Castagnoli)) }

func writeSaved(w io.Writer, header savedHeader, trusted []byte) error {
	checksum := newChecksum()
	both := io.MultiWriter(w, checksum)
	if err := json.NewEncoder(both).Encode(header); err != nil {
		return err
	}
	// Attached processes may still try the locks, so each part is read only once.
	buffer := make([]byte, 0, mib)
	for part := range slices.Chunk(trusted, mib) {
		if _, err := both.Write(append(buffer, part...)); err != nil {
			return err
		}
	}
	return binary.Write(w, binary.LittleEndian, checksum.Sum32())
}

// readSaved fills trusted, if accept has no objection to the header.
func readSaved(r io.Reader, trusted []byte, accept func(savedHeader) error) (header savedHeader, err error) {
	buffered, checksum := bufio.NewReaderSize(r, maxSavedHeader), newChecksum()
	line, err := buffered.ReadSlice('\n')
	if err != nil || json.Unmarshal(line, &struct{ Format *int }{&header.Format}) != nil {
		return header, errSavedDamaged
	}
	if header.Format != LayoutVersion {
		return header, fmt.Errorf("the saved state has format %d, and this version reads format %d", header.Format, LayoutVersion)
	}
	if json.Unmarshal(line, &header) != nil {
		return header, errSavedDamaged
	}
	if err := accept(header); err != nil {
		return header, err
	}
	_, _ = checksum.Write(line) // a hash never fails
	var sum uint32
	_, err = io.ReadFull(io.TeeReader(buffered, checksum), trusted)
	if err != nil || binary.Read(buffered, binary.LittleEndian, &sum) != nil || sum != checksum.Sum32() {
		clear(trusted)
		return header, errSavedDamaged
	}
	return header, nil
}
