package scenario

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"os"
	"path/filepath"
	"testing"

	"github.com/cloakroom/cloakroom/internal/fs/fstest"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/repair"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

// moveKeyAway does what a user does who backs volume.state up with mv. The folder is left
// with a file "a" that only its journal has.
func (s *site) moveKeyAway() (keyFile string) {
	s.options.LocalSync = true
	f := s.open()
	must(s.t, errors.Join(tryPut(f, "a", []byte("a")), f.Sync(), f.Abort()))
	keyFile = filepath.Join(s.t.TempDir(), "key")
	must(s.t, os.Rename(filepath.Join(s.state, "volume.state"), keyFile))
	return keyFile
}

func TestInitSparesAFolderThatLacksOnlyItsKey(t *testing.T) {
	s := newSite(t)
	keyFile := s.moveKeyAway()
	_, err := s.tryOpen()
	expectRefusal(t, err, false, "put volume.state back")
	expectRefusal(t, vfs.Create(t.Context(), s.state, "memory", s.wired()), false, "put volume.state back")
	must(t, os.Rename(keyFile, filepath.Join(s.state, "volume.state")))
	expect(t, s.open(), "a", []byte("a"))
}

func TestInitThatFailedCanBeRunAgain(t *testing.T) {
	s := newSite(t)
	s.state, s.store = t.TempDir(), fstest.NewMemory(nil)
	listings := 0
	s.store.SetHook(func(verb, _ string, after bool) error {
		if verb == "list" && !after {
			listings++
		}
		if listings == 4 { // the last one, which follows the first commit
			return fstest.ErrAway
		}
		return nil
	})
	if err := vfs.Create(t.Context(), s.state, "memory", s.wired()); !errors.Is(err, fstest.ErrAway) {
		t.Fatalf("the first init = %v, want the outage", err)
	}
	s.store = fstest.NewMemory(nil)
	must(t, vfs.Create(t.Context(), s.state, "memory", s.wired()))
}

func TestRecoverHeedsAFolderThatLacksOnlyItsKey(t *testing.T) {
	s := newSite(t)
	old := s.store.Objects()
	from := volume.Source{KeyFile: s.moveKeyAway()}
	current := s.store.Objects()
	s.store.Restore(old)
	_, err := repair.Recover(t.Context(), s.state, from, s.wired(), asItIs)
	expectRefusal(t, err, true, "rolled back")
	s.store.Restore(current)
	_, err = repair.Recover(t.Context(), s.state, from, s.wired(), asItIs)
	must(t, err)
	expect(t, s.open(), "a", []byte("a"))
}

func TestRecoverSaysThatTheKeyMayBeAnotherVolumes(t *testing.T) {
	s, other := newSite(t), newSite(t)
	s.moveKeyAway()
	other.session("a")
	other.session("b")
	from := volume.Source{KeyFile: filepath.Join(other.state, "volume.state")}
	for _, storeOf := range []*site{s, other} {
		_, err := repair.Recover(t.Context(), s.state, from, storeOf.wired(), asItIs)
		expectRefusal(t, err, true, "the key is another volume's")
	}
}

// A state folder may be moved to a machine with less memory.
func TestParityThatIsTooLargeForTheMachineCanBeGivenUp(t *testing.T) {
	const sizeAt, checksumAt = 36, 48
	s := stocked(t)
	s.editParity(func(file []byte) []byte {
		binary.BigEndian.PutUint64(file[sizeAt:], parity.MaxSize)
		binary.BigEndian.PutUint32(file[checksumAt:], crc32.Checksum(file[:checksumAt], crc32.MakeTable(crc32.Castagnoli)))
		return file
	})
	_, err := s.tryOpen()
	expectRefusal(t, err, false, "move parity.state out")
	must(t, os.Remove(filepath.Join(s.state, parityFile)))
	_, err = s.repair(resizedTo(4096)) // the command line refuses this size, but the control socket does not
	expectRefusal(t, err, false, "whole number of MiB")
	_, err = s.repair(resizedTo(parity.MinSize))
	must(t, err)
	expectStock(t, s.open())
}
