package parity

import (
	"errors"
	"testing"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/seal"
)

// No checksum of the file would show a bit that flipped in memory.
func TestMendNoticesATableThatIsOffByOneBit(t *testing.T) {
	key := seal.NewKey()
	id, sealed := pack.Seal(key, pack.Purpose, make([]byte, 10_000))
	folder := store.Folder(t.TempDir())
	if err := errors.Join(folder.Create(), folder.Put(t.Context(), pack.Name(id), sealed)); err != nil {
		t.Fatal(err)
	}
	for flip := range byte(2) {
		code, err := NewCode(key, MinSize)
		if err != nil {
			t.Fatal(err)
		}
		code.Add(id, sealed)
		code.table[len(code.table)-1] ^= flip
		m := &Mender{key: key, code: code}
		result, err := m.Mend(t.Context(), folder, func(int64, int64) {})
		if m.Close(); err != nil || result.Exact != (flip == 0) {
			t.Errorf("with %d bits flipped: %+v, %v", flip, result, err)
		}
	}
}
