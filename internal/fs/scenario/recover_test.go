package scenario

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/repair"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

// recoverInto rebuilds a state folder from this site's key and store.
func (s *site) recoverInto(state, receipt string) (*site, *repair.Recovery, error) {
	other := *s
	other.state = state
	from := volume.Source{KeyFile: filepath.Join(s.state, "volume.state")}
	if receipt != "" {
		var err error
		from.Receipt, err = anchor.ParseReceipt(receipt)
		must(s.t, err)
	}
	result, err := repair.Recover(s.t.Context(), state, from, s.wired(), asItIs)
	return &other, result, err
}

func (s *site) mustRecover(receipt string) (*site, *repair.Recovery) {
	s.t.Helper()
	other, result, err := s.recoverInto(s.t.TempDir(), receipt)
	must(s.t, err)
	return other, result
}

// session mounts, adds a file, unmounts, and returns the receipt.
func (s *site) session(file string) string {
	f := s.open()
	put(s.t, f, file, []byte(file))
	must(s.t, f.Close())
	return f.Volume.Status().Receipt
}

func expectRefusal(t *testing.T, err error, alarm bool, words string) {
	t.Helper()
	if err == nil || errors.Is(err, integrity.ErrTampered) != alarm || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want %q", err, words)
	}
}

func TestRecoverRebuildsTheParityAndFencesTheOldPortal(t *testing.T) {
	s := stocked(t)
	old := s.open()
	other, result := s.mustRecover(old.Volume.Status().Receipt)
	if result.Proven != old.Volume.Status().Version || result.Parity != (parity.Status{Size: parity.MinSize, State: parity.Sound}) {
		t.Errorf("%+v", result)
	}
	expectFenced(t, errors.Join(tryPut(old, "late", nil), old.Sync()))
	other.lose(1, 20, "roots/")
	other.mustRepair()
	expectStock(t, other.open())
}

func TestReceiptAdmitsOnlyDescendants(t *testing.T) {
	s := newSite(t)
	common := s.session("common")
	fork := s.clone()
	receipt := s.session("ours")
	try := func(s *site, receipt string) error {
		_, _, err := s.clone().recoverInto(t.TempDir(), receipt)
		return err
	}
	expectRefusal(t, try(fork, receipt), true, "rolled back")
	for _, file := range []string{"as new", "newer"} {
		fork.session(file)
		expectRefusal(t, try(fork, receipt), true, "another history")
	}
	s.session("later")
	must(t, errors.Join(try(s, receipt), try(s, common), try(fork, common)))
	expectRefusal(t, try(s, "1"+receipt), false, "mistyped")
	expectRefusal(t, try(s, newSite(t).session("other")), false, "another volume")
}

func TestRecoverBringsAStaleFolderForwardButNeverBackOrAcross(t *testing.T) {
	s := newSite(t)
	s.options.LocalSync = true
	fork := s.clone()
	f := s.open()
	for i := range 9 { // so that its journal seems newer than what follows
		must(t, errors.Join(tryPut(f, name(i), nil), f.Sync()))
	}
	must(t, f.Abort())
	stale := s.withCopiedState()
	must(t, os.WriteFile(filepath.Join(s.state, "journal.state"), nil, 0o600))
	s.session("newer")
	_, err := stale.tryOpen()
	expectRefusal(t, err, false, "fs recover")

	_, _, err = fork.recoverInto(stale.state, "")
	expectRefusal(t, err, true, "fs repair")
	fork.session("one")
	fork.session("two")
	_, _, err = fork.recoverInto(stale.state, "")
	expectRefusal(t, err, true, "another history")
	_, _, err = newSite(t).recoverInto(stale.state, "")
	expectRefusal(t, err, false, "key of another volume")

	_, result, err := s.recoverInto(stale.state, "")
	must(t, err)
	if _, err := os.Stat(filepath.Join(stale.state, result.SetAside)); err != nil || result.SetAside == "" {
		t.Errorf("the journal was not kept: %v", err)
	}
	f = stale.open()
	expect(t, f, "newer", []byte("newer"))
	expectExactParity(t, f)
}

func TestRecoverOfACurrentFolderKeepsItsJournal(t *testing.T) {
	s := newSite(t)
	s.options.LocalSync = true
	f := s.open()
	must(t, errors.Join(tryPut(f, "a", []byte("a")), f.Sync(), f.Abort()))
	_, _, err := s.recoverInto(s.state, "")
	must(t, err)
	expect(t, s.open(), "a", []byte("a"))
}

func TestRecoverLeavesATieToTheReceipt(t *testing.T) {
	s := newSite(t)
	fork := s.clone()
	receipt := s.session("ours")
	fork.session("theirs")
	s.putBack(fork.store.Objects())
	_, _, err := s.recoverInto(t.TempDir(), "")
	expectRefusal(t, err, false, receipt)
	other, _ := s.mustRecover(receipt)
	expect(t, other.open(), "ours", []byte("ours"))
}

func TestRecoverWithoutARootMakesNoState(t *testing.T) {
	s, state := newSite(t), t.TempDir()
	s.lose(0, 0, "roots/")
	_, _, err := s.recoverInto(state, "")
	expectRefusal(t, err, true, "no root")
	if files, _ := os.ReadDir(state); len(files) > 0 {
		t.Error("it left", files)
	}
}
