package scenario

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/cloakroom/cloakroom/internal/fs/fstest"
	"github.com/cloakroom/cloakroom/internal/fs/gc"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
)

type crash struct {
	at     string
	site   *site
	synced int
}

// recorder clones a site before and after each request to its store.
type recorder struct {
	mu      sync.Mutex
	synced  int
	crashes []crash
}

func (r *recorder) watch(s *site) {
	s.store.SetHook(func(verb, name string, after bool) error {
		if verb != "get" {
			r.record(s, fmt.Sprint(verb, " ", name, " ", after))
		}
		return nil
	})
}

func (r *recorder) record(s *site, at string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	// A clone is not atomic, so take it only if the state has stood still.
	head := func() []byte {
		head, _ := os.ReadFile(filepath.Join(s.state, "head.state"))
		journal, _ := os.ReadFile(filepath.Join(s.state, "journal.state"))
		return append(head, journal...)
	}
	for {
		before, clone := head(), s.clone()
		if bytes.Equal(before, head()) {
			r.crashes = append(r.crashes, crash{at, clone, r.synced})
			return
		}
	}
}

func (r *recorder) acknowledge(s *site, step int) {
	r.mu.Lock()
	r.synced = step
	r.mu.Unlock()
	r.record(s, "after a sync")
}

func generation(step int) []byte { return noise(step, 50_000+step) }

// Each step replaces one file by way of a rename, and leaves another behind.
func TestCrashAtEachStep(t *testing.T) {
	for _, local := range []bool{false, true} {
		t.Run(fmt.Sprint("local=", local), func(t *testing.T) {
			t.Parallel()
			s, r := newSite(t), &recorder{}
			s.options.LocalSync = local
			r.watch(s)
			f := s.open()
			for step := 1; step <= 4; step++ {
				put(t, f, "draft", generation(step))
				put(t, f, name(step), noise(-step, 9000))
				must(t, f.Rename(nil, vfs.Place{Dir: top, Name: "draft"}, vfs.Place{Dir: top, Name: "current"}, 0, vfs.New{}))
				must(t, f.Sync())
				if r.acknowledge(s, step); step%2 == 0 {
					must(t, gc.Run(t.Context(), f))
				}
			}
			must(t, f.Close())
			if len(r.crashes) < 80 {
				t.Errorf("only %d crashes", len(r.crashes))
			}
			for _, c := range r.crashes {
				t.Log("crash at", c.at)
				recoverFrom(t, c)
			}
		})
	}
}

func recoverFrom(t *testing.T, c crash) {
	f := c.site.open()
	for step := 1; step <= c.synced; step++ {
		expect(t, f, name(step), noise(-step, 9000))
	}
	got, err := get(f, "current")
	fresh := c.synced > 0 && bytes.Equal(got, generation(c.synced)) || bytes.Equal(got, generation(c.synced+1))
	if !fresh && (c.synced > 0 || !errors.Is(err, syscall.ENOENT)) {
		t.Fatalf("after %d syncs the file has %d bytes: %v", c.synced, len(got), err)
	}
	must(t, gc.Run(t.Context(), f))
	expectSound(t, f)
	packs := 0
	for name, object := range c.site.store.Objects() {
		if strings.HasPrefix(name, "packs/") {
			packs += len(object)
		}
	}
	if stored := f.Volume.Status().Stored; int64(packs) > stored+64<<10 {
		t.Fatalf("gc left %d bytes of packs, and knows of %d", packs, stored)
	}
	must(t, f.Abort())
}

func TestEachReplyLostInTurn(t *testing.T) {
	for lost, reached := 1, true; reached; lost++ {
		s := newSite(t)
		f := s.open()
		var mu sync.Mutex
		replies := 0
		s.store.SetHook(func(verb, _ string, after bool) error {
			mu.Lock()
			defer mu.Unlock()
			if after && (verb == "put" || verb == "list") {
				if replies++; replies == lost {
					return fstest.ErrAway
				}
			}
			return nil
		})
		put(t, f, "a", noise(1, 100))
		_ = f.Sync()
		mu.Lock()
		reached = replies >= lost
		mu.Unlock()
		s.store.SetHook(nil)
		expectSound(t, s.clone().open())
		put(t, f, "b", noise(2, 100))
		must(t, f.Sync())
		f = s.clone().open()
		expect(t, f, "a", noise(1, 100))
		expect(t, f, "b", noise(2, 100))
		expectSound(t, f)
	}
}

func TestTornHeadFallsBackToTheOtherSlot(t *testing.T) {
	s := newSite(t)
	f := s.open()
	put(t, f, "a", noise(1, 100))
	must(t, f.Close())
	for slot := range int64(2) {
		clone := s.clone()
		head, err := os.OpenFile(filepath.Join(clone.state, "head.state"), os.O_WRONLY, 0)
		must(t, err)
		_, err = head.WriteAt([]byte("9"), slot*4096+41)
		must(t, errors.Join(err, head.Close()))
		expect(t, clone.open(), "a", noise(1, 100))
	}
}
