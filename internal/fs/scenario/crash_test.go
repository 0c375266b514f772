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
	// durable is how much of the parity's file a power cut would spare.
	durable int64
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
		info, _ := os.Stat(filepath.Join(s.state, parityFile))
		return fmt.Append(append(head, journal...), info.Size(), info.ModTime())
	}
	for {
		before, clone := head(), s.clone()
		if durable := durableParity(s); bytes.Equal(before, head()) {
			r.crashes = append(r.crashes, crash{at, clone, r.synced, durable})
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
			s, r := newSite(t), &recorder{}
			s.options.LocalSync = local
			r.watch(s)
			f := s.open()
			for step := 1; step <= 4; step++ {
				put(t, f, "draft", generation(step))
				put(t, f, name(step), noise(-step, 9000))
				if step == 4 { // too much for the parity's log, so that its table is written
					put(t, f, "bulk", noise(0, 530_000))
				}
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
			for i, c := range r.crashes {
				t.Log("crash at", c.at)
				if strings.HasPrefix(c.at, "put roots") || c.at == "after a sync" || i%4 == 0 {
					repairAfter(t, c, i)
				}
				recoverFrom(t, c)
			}
		})
	}
}

// repairAfter cuts the power, loses the roots and some packs, and wants them back.
func repairAfter(t *testing.T, c crash, seed int) {
	s := c.site.clone()
	path := filepath.Join(s.state, parityFile)
	info, err := os.Stat(path)
	must(t, err)
	must(t, os.Truncate(path, c.durable+(info.Size()-c.durable)*int64(seed%3)/3))
	if seed%5 == 0 { // or else the loss comes after the journal's replay
		must(t, s.open().Close())
	}
	s.lose(seed, 17, "roots/")
	if report := s.mustRepair(); report.Renewed {
		t.Fatal("the parity was not that of the root")
	}
	f := s.open()
	expectSynced(t, f, c)
	must(t, f.Abort())
}

func expectSynced(t *testing.T, f *vfs.FS, c crash) {
	for step := 1; step <= c.synced; step++ {
		expect(t, f, name(step), noise(-step, 9000))
	}
	got, err := get(f, "current")
	fresh := c.synced > 0 && bytes.Equal(got, generation(c.synced)) || bytes.Equal(got, generation(c.synced+1))
	if !fresh && (c.synced > 0 || !errors.Is(err, syscall.ENOENT)) {
		t.Fatalf("after %d syncs the file has %d bytes: %v", c.synced, len(got), err)
	}
}

func recoverFrom(t *testing.T, c crash) {
	f := c.site.open()
	expectSynced(t, f, c)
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
		must(t, f.Volume.EmptyTrash()) // or its look for old roots would take one of the turns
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
		expectExactParity(t, f)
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
