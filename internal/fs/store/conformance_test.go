package store_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/cloakroom/cloakroom/internal/bench/fsbench/rig"
	"github.com/cloakroom/cloakroom/internal/fs/fstest"
	"github.com/cloakroom/cloakroom/internal/fs/store"
)

var must = fstest.Must

func newFolder(t *testing.T) store.Folder {
	folder := store.Folder(filepath.Join(t.TempDir(), "store"))
	must(t, folder.Create())
	return folder
}

func listing(t *testing.T, s store.Store, folder string) map[string]int64 {
	t.Helper()
	sizes := map[string]int64{}
	must(t, s.List(t.Context(), folder, "", func(o store.Object) error {
		sizes[o.Name] = o.Size
		return nil
	}))
	return sizes
}

func TestConformance(t *testing.T) {
	t.Run("folder", func(t *testing.T) { conform(t, newFolder(t)) })
	t.Run("memory", func(t *testing.T) { conform(t, fstest.NewMemory(nil)) })
	t.Run("s3", func(t *testing.T) {
		server := fstest.S3(t)
		neighbour, err := store.NewS3(rig.Bucket+"/a b+ü/volume2", server.Config())
		must(t, err)
		must(t, neighbour.Put(t.Context(), "packs/00/other", []byte("x")))
		s, err := store.NewS3(rig.Bucket+"/a b+ü/volume/", server.Config())
		must(t, err)
		conform(t, s)
	})
}

func conform(t *testing.T, s store.Store) {
	ctx, data := t.Context(), fstest.Noise(1, 300_000)
	if _, err := s.Get(ctx, "packs/ab/one", 0, make([]byte, 1)); !errors.Is(err, store.ErrMissing) {
		t.Fatalf("an absent object: %v", err)
	}
	if got := listing(t, s, "packs"); len(got) != 0 {
		t.Fatalf("an empty store lists %v", got)
	}
	for range 2 {
		must(t, s.Put(ctx, "packs/ab/one", data))
	}
	for _, c := range [][2]int{{0, 1}, {0, 300_000}, {4096, 8192}, {299_999, 10}, {0, 1 << 20}, {300_000, 1}, {1 << 30, 5}} {
		dst := make([]byte, c[1])
		n, err := s.Get(ctx, "packs/ab/one", int64(c[0]), dst)
		if want := data[min(c[0], len(data)):min(c[0]+c[1], len(data))]; err != nil || !bytes.Equal(dst[:n], want) {
			t.Errorf("range %v: %d bytes, %v; want %d", c, n, err, len(want))
		}
	}
	for _, large := range [][]byte{fstest.Noise(3, 2<<20), fstest.Noise(4, 2<<20)[3:]} { // aligned, and not
		must(t, s.Put(ctx, "large/one", large))
		dst := make([]byte, 3<<20)
		if n, err := s.Get(ctx, "large/one", 0, dst); err != nil || !bytes.Equal(dst[:n], large) {
			t.Errorf("%d bytes of %d: %v", n, len(large), err)
		}
	}
	want := map[string]int64{}
	for i := range 20 {
		name := fmt.Sprintf("packs/%02x/%d", i%3, i)
		want[name] = int64(i + 1)
		must(t, s.Put(ctx, name, data[:i+1]))
	}
	must(t, s.Put(ctx, "roots/1", data[:1]))
	for range 2 {
		must(t, s.Delete(ctx, "packs/ab/one"))
	}
	if got := listing(t, s, "packs"); !maps.Equal(got, want) {
		t.Errorf("listed %v, want %v", got, want)
	}
	var late []string
	must(t, s.List(ctx, "packs", "packs/02/2", func(o store.Object) error {
		late = append(late, o.Name)
		return nil
	}))
	slices.Sort(late)
	if want := []string{"packs/02/5", "packs/02/8"}; !slices.Equal(late, want) {
		t.Errorf("the listing after packs/02/2 = %v, want %v", late, want)
	}
	if _, err := s.Get(ctx, "packs/ab/one", 0, make([]byte, 1)); !errors.Is(err, store.ErrMissing) {
		t.Errorf("a deleted object: %v", err)
	}
}

func TestFolderThatIsAwayHasLostNothing(t *testing.T) {
	for _, folder := range []string{t.TempDir(), filepath.Join(t.TempDir(), "absent")} {
		s := store.Folder(folder)
		if _, err := s.Get(t.Context(), "packs/ab/one", 0, make([]byte, 1)); err == nil || errors.Is(err, store.ErrMissing) {
			t.Errorf("Get: %v", err)
		}
		if s.Put(t.Context(), "packs/ab/one", []byte("x")) == nil {
			t.Error("Put wrote into an empty mount point")
		}
	}
}

func TestFolderIgnoresTraps(t *testing.T) {
	s, outside := newFolder(t), t.TempDir()
	must(t, os.Symlink(outside, string(s)+"/packs"))
	if s.Put(t.Context(), "packs/ab/one", []byte("x")) == nil {
		t.Error("Put followed a link out of the store")
	}
	must(t, syscall.Mkfifo(string(s)+"/roots/fifo", 0o600))
	if _, err := s.Get(t.Context(), "roots/fifo", 0, make([]byte, 1)); !errors.Is(err, store.ErrMissing) {
		t.Errorf("a FIFO: %v", err)
	}
}

func TestFolderHasLostWhatALinkReplaces(t *testing.T) {
	const object = "packs/ab/one"
	for _, place := range []string{object, "packs/ab", "packs"} {
		for _, loop := range []bool{false, true} {
			s, target := newFolder(t), filepath.Join(t.TempDir(), "moved")
			must(t, s.Put(t.Context(), object, []byte("x")))
			link := filepath.Join(string(s), place)
			must(t, os.Rename(link, target))
			if loop {
				target = filepath.Base(link)
			}
			must(t, os.Symlink(target, link))
			if _, err := s.Get(t.Context(), object, 0, make([]byte, 1)); !errors.Is(err, store.ErrMissing) {
				t.Errorf("with %s a link to %s, Get = %v, want %v", place, target, err, store.ErrMissing)
			}
			if got := listing(t, s, "packs"); len(got) != 0 {
				t.Errorf("with %s a link to %s, the listing = %v, want none", place, target, got)
			}
		}
	}
}

func TestFolderNamesWhatIsInAnObjectsWay(t *testing.T) {
	const object = "packs/ab/one"
	link := func(place string) error { return os.Symlink(t.TempDir(), place) }
	file := func(place string) error { return os.WriteFile(place, nil, 0o600) }
	folder := func(place string) error { return os.Mkdir(place, 0o700) }
	for _, c := range []struct {
		place  string
		create func(string) error
	}{{"packs", link}, {"packs/ab", link}, {"packs/ab", file}, {object, folder}} {
		s := newFolder(t)
		place := filepath.Join(string(s), c.place)
		must(t, os.MkdirAll(filepath.Dir(place), 0o700))
		must(t, c.create(place))
		err := s.Put(t.Context(), object, []byte("x"))
		if want := "move " + place + " out of the store"; err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Put = %v, want %q", err, want)
		}
		must(t, os.Remove(place))
		must(t, s.Put(t.Context(), object, []byte("x")))
	}
}

func TestLocateRefuses(t *testing.T) {
	for _, location := range []string{"", "gs://bucket", "s3://", "s3://b", "s3://bucket/a/../b", "s3://bucket/a//b"} {
		if _, err := store.Locate(location); err == nil {
			t.Errorf("%q was accepted", location)
		}
	}
}
