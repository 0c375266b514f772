package endtoend

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/cloakroom/cloakroom/internal/fs/store"
)

// fixtureSite copies fixtures, each over the one before, but for their stores: the last one counts.
func fixtureSite(t *testing.T, fixtures ...string) *site {
	s := blankSite(t)
	must(t, os.CopyFS(s.store, os.DirFS("testdata/"+fixtures[len(fixtures)-1]+"/store")))
	must(t, os.Mkdir(s.state, 0o700))
	for _, fixture := range fixtures {
		files, err := filepath.Glob("testdata/" + fixture + "/state/*")
		must(t, err)
		for _, file := range files {
			content, err := os.ReadFile(file)
			if must(t, err); filepath.Base(file) == "volume.state" {
				content = bytes.Replace(content, []byte("/STORE"), []byte(s.store), 1)
			}
			must(t, os.WriteFile(filepath.Join(s.state, filepath.Base(file)), content, 0o600))
		}
	}
	return s
}

// loseAll empties a folder store, but leaves it there.
func (s *site) loseAll() {
	must(s.t, filepath.WalkDir(s.store, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		return os.Remove(path)
	}))
}

func (s *site) receipt() string {
	var status struct{ Receipt string }
	must(s.t, json.Unmarshal([]byte(s.run(0, "status", "--json")), &status))
	return status.Receipt
}

func TestFormat1GainsParity(t *testing.T) {
	s := fixtureSite(t, "format1")
	expectText(t, s.run(0, "status"), "parity   none")
	expectText(t, s.run(0, "repair", "--parity", "16m"), "New parity: 16.0 MiB")
	s.loseAll()
	expectText(t, s.run(3, "mount", s.dir), "fs repair")
	s.run(0, "repair")
	m := s.mount()
	expectText(t, s.shell(`seq 20000 | cmp - numbers; cat journaled; ls many | wc -l`), "journaled\n300")
	s.finish(m)
}

func TestParity1StillRepairsAndItsReceiptStillCounts(t *testing.T) {
	s := fixtureSite(t, "parity1")
	s.loseAll()
	expectText(t, s.run(0, "repair"), "repaired the object roots/", "Parity: 1.0 MiB")
	key := s.state + "/volume.state"
	s.state = t.TempDir()
	expectText(t, s.run(0, "recover", "--key", key, "--receipt", "5-9bf78efc4b9e7198-d257cb"), "as new as version 5", "New parity: 1.0 MiB")
	m := s.mount()
	expectText(t, s.shell(`seq 20000 | cmp - numbers; cat hello`), "hello")
	s.finish(m)
}

// The first release, which knows no parity, has written to parity1.
func TestParityIsStaleAfterTheFirstReleaseHasWritten(t *testing.T) {
	s := fixtureSite(t, "parity1", "parity1/stale")
	s.finish(s.mount())
	expectText(t, s.run(0, "status"), "parity   stale", "fs repair")
	expectText(t, s.run(0, "repair"), "No file needed repair", "New parity: 1.0 MiB")
	// Only exact parity is kept. The loss is left to a size that does not fail by chance.
	expectText(t, s.run(0, "repair"), "\nParity: 1.0 MiB")
	s.run(0, "repair", "--parity", "32m")
	s.loseAll()
	s.run(0, "repair")
	m := s.mount()
	expectFile(t, s.path("released"), []byte("old\n"))
	s.finish(m)
}

func TestRepairAfterAKillAndUnderAMount(t *testing.T) {
	inBothModes(t, testRepairAfterAKillAndUnderAMount)
}

func testRepairAfterAKillAndUnderAMount(t *testing.T, s *site) {
	m, data := s.mount(), noise(1, 15<<20)
	must(t, writeSynced(s.path("a"), data))
	m.Kill()
	s.loseAll()
	s.run(0, "repair")
	s.mount()
	s.loseAll()
	s.run(3, "check")
	expectText(t, s.run(0, "repair", "--parity", "1"), "repaired the object roots/", "New parity: 1.0 MiB")
	expectFile(t, s.path("a"), data)
	s.run(0, "check")

	packs, err := filepath.Glob(s.store + "/packs/*/*")
	must(t, err)
	for _, pack := range packs {
		if info, err := os.Stat(pack); err == nil && info.Size() == 4<<20 {
			must(t, os.Remove(pack))
		}
	}
	expectText(t, s.run(3, "repair"), `damaged: "/a"`)
}

func TestRepairAndRecoverOnS3(t *testing.T) {
	s, server := newS3Site(t)
	old, data := s.mount(), noise(1, 5<<20)
	must(t, writeSynced(s.path("a"), data))
	next := blankSite(t)
	next.env = s.env
	expectText(t, next.run(0, "recover", "--key", s.state+"/volume.state", "--receipt", s.receipt()), "The receipt proves")
	if writeSynced(s.path("late"), nil) == nil || old.Wait() != 1 {
		t.Error("the old portal went on")
	}
	for _, variable := range server.Env() {
		name, value, _ := bytes.Cut([]byte(variable), []byte("="))
		t.Setenv(string(name), string(value))
	}
	bucket, err := store.Open(s.store)
	must(t, err)
	for _, folder := range []string{"packs", "roots"} {
		must(t, bucket.List(t.Context(), folder, "", func(o store.Object) error { return bucket.Delete(t.Context(), o.Name) }))
	}
	next.run(0, "repair")
	m := next.mount()
	expectFile(t, next.path("a"), data)
	next.finish(m)
}
