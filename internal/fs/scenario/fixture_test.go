package scenario

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"log/slog"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"testing/cryptotest"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/check"
	"github.com/cloakroom/cloakroom/internal/fs/fstest"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

const top = rows.RootIno

var (
	must  = fstest.Must
	noise = fstest.Noise
)

func TestMain(m *testing.M) {
	slog.SetDefault(slog.New(slog.DiscardHandler))
	parity.SyncLog = noteSync
	os.Exit(m.Run())
}

// site is a store and a state folder, with small packs and tiny caches.
type site struct {
	t       *testing.T
	store   *fstest.Memory
	state   string
	options volume.Options
}

var sitesOf = map[*testing.T]uint64{}

// seedRandomness fixes the keys, salts and names of a test's next site. Under fresh
// ones, the smallest parity would truly fail to rebuild a loss now and then.
func seedRandomness(t *testing.T) {
	sitesOf[t]++
	cryptotest.SetGlobalRandom(t, uint64(crc32.ChecksumIEEE([]byte(t.Name())))<<32|sitesOf[t])
}

func newSite(t *testing.T) *site { return newSiteWith(t, parity.MinSize) }

func newSiteWith(t *testing.T, paritySize int64) *site {
	seedRandomness(t)
	s := &site{t: t, store: fstest.NewMemory(nil), state: t.TempDir(), options: volume.Options{
		TreeCache: 100 << 10, BlockCache: 256 << 10, PackSlices: 16, Backlog: 1 << 20, Reserve: 4096, CommitEvery: time.Hour,
		Parity: paritySize,
	}}
	must(t, vfs.Create(t.Context(), s.state, "memory", s.wired()))
	return s
}

func (s *site) wired() volume.Options {
	o, memory := s.options, s.store
	o.OpenStore = func(string) (store.Store, error) { return memory, nil }
	return o
}

func (s *site) tryOpen() (*vfs.FS, error) {
	f, err := vfs.Open(s.t.Context(), s.state, s.wired())
	if err == nil {
		s.t.Cleanup(func() { _ = f.Abort() })
	}
	return f, err
}

func (s *site) open() *vfs.FS {
	s.t.Helper()
	f, err := s.tryOpen()
	must(s.t, err)
	return f
}

// withCopiedState shares the store.
func (s *site) withCopiedState() *site {
	other := *s
	other.state = s.t.TempDir()
	for _, name := range []string{"volume.state", "head.state", "journal.state", parityFile} {
		content, err := os.ReadFile(filepath.Join(s.state, name))
		if name == parityFile && errors.Is(err, os.ErrNotExist) {
			continue
		}
		if err = errors.Join(err, os.WriteFile(filepath.Join(other.state, name), content, 0o600)); err != nil {
			s.t.Error(err)
		}
	}
	return &other
}

// clone is what a power cut would leave now.
func (s *site) clone() *site {
	for {
		before, err := os.Stat(filepath.Join(s.state, parityFile))
		other := s.withCopiedState()
		other.store = fstest.NewMemory(s.store.Objects())
		// Deletions go on in the background, and show in the parity first.
		if after, _ := os.Stat(filepath.Join(s.state, parityFile)); err != nil || os.SameFile(before, after) && before.Size() == after.Size() {
			return other
		}
	}
}

func tryPut(f *vfs.FS, name string, data []byte) error {
	n, err := f.Make(nil, top, name, vfs.New{Mode: syscall.S_IFREG | 0o600})
	if err != nil {
		return err
	}
	defer f.Forget(n.Ino, 1)
	return f.Write(nil, n.Ino, 0, data)
}

func put(t *testing.T, f *vfs.FS, name string, data []byte) {
	t.Helper()
	must(t, tryPut(f, name, data))
}

func get(f *vfs.FS, name string) ([]byte, error) {
	n, err := f.Lookup(top, name)
	if err != nil {
		return nil, err
	}
	defer f.Forget(n.Ino, 1)
	data := bytes.Repeat([]byte{0xee}, int(n.Size)+1)
	size, err := f.Read(n.Ino, 0, data)
	return data[:size], err
}

func expect(t *testing.T, f *vfs.FS, name string, want []byte) {
	t.Helper()
	if got, err := get(f, name); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("%s: %d bytes, want %d others: %v", name, len(got), len(want), err)
	}
}

func runCheck(t *testing.T, f *vfs.FS) (check.Report, error) {
	report, err := check.Run(t.Context(), f, func(int64, int64) {})
	return report, errors.Join(err, report.Err())
}

func expectSound(t *testing.T, f *vfs.FS) {
	t.Helper()
	if report, err := runCheck(t, f); err != nil || f.Volume.Alarms() != 0 {
		t.Fatalf("%d alarms, and the check says %v: %v", f.Volume.Alarms(), err, report.Damage)
	}
}

func name(i int) string { return fmt.Sprint("file-", i) }

func away(string, string, bool) error { return fstest.ErrAway }
