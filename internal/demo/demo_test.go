//go:build linux

package demo

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/cloakroom/cloakroom/cache"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

// writerFunc lets a test act when the demo prints.
type writerFunc func(text string) error

func (f writerFunc) Write(p []byte) (int, error) { return len(p), f(string(p)) }

// runClean requires that the demo leaves nothing behind.
func runClean(ctx context.Context, t *testing.T, out io.Writer) error {
	t.Helper()
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	err := Run(ctx, out)
	if left, readErr := os.ReadDir(dir); readErr != nil || len(left) > 0 {
		t.Errorf("left behind: %v, %v", left, readErr)
	}
	return err
}

func TestEveryAttackIsCaught(t *testing.T) {
	var out strings.Builder
	if err := runClean(t.Context(), t, &out); err != nil {
		t.Fatalf("%v\n%s", err, &out)
	}
	for verdict, want := range map[string]int{"HIDDEN": 2, "CAUGHT": 6, "REPAIRED": 3, "All 6 attacks": 1} {
		if got := strings.Count(out.String(), verdict); got != want {
			t.Errorf("%s comes %d times in\n%s", verdict, got, &out)
		}
	}
}

func TestCutShort(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	err := runClean(ctx, t, writerFunc(func(text string) error {
		if strings.Contains(text, "THE VOLUME") {
			interrupt()
		}
		return nil
	}))
	if !errors.Is(err, context.Canceled) {
		t.Errorf("interrupted: %v", err)
	}
	if err := runClean(t.Context(), t, writerFunc(func(string) error { return syscall.EPIPE })); !errors.Is(err, syscall.EPIPE) {
		t.Errorf("with nobody reading: %v", err)
	}
}

// gullible keeps its data in a file under a mask, and believes whatever it finds there.
type gullible struct {
	path string
	mask byte
}

func (g gullible) masked(data []byte) []byte {
	data = bytes.Clone(data)
	for i := range data {
		data[i] ^= g.mask
	}
	return data
}

func (g gullible) Set(item cache.Item) error {
	return os.WriteFile(g.path, g.masked(item.Value), 0o600)
}

func (g gullible) Get(string) (cache.Item, error) {
	data, err := os.ReadFile(g.path)
	return cache.Item{Value: g.masked(data)}, err
}

func (g gullible) read(context.Context) ([]byte, error) {
	item, err := g.Get("")
	return item.Value, err
}

func (g gullible) append(ctx context.Context, data []byte) error {
	old, err := g.read(ctx)
	return errors.Join(err, g.Set(cache.Item{Value: append(old, data...)}))
}

func (gullible) repair(context.Context) (int64, error) { return 0, nil }

func gullibleScenes(t *testing.T, mask byte) (cacheScene, *volumeScene) {
	t.Helper()
	s, store := &stage{out: t.Output()}, filepath.Join(t.TempDir(), "store")
	g := gullible{filepath.Join(store, pack.Folder, "00", "00"), mask}
	if err := errors.Join(os.MkdirAll(filepath.Dir(g.path), 0o700), os.WriteFile(g.path, nil, 0o600)); err != nil {
		t.Fatal(err)
	}
	return cacheScene{s, g, g.path}, &volumeScene{stage: s, volume: g, store: store}
}

func TestAnUnnoticedAttackFails(t *testing.T) {
	for attack, name := range []string{"tampering", "rollback", "deletion"} {
		c, _ := gullibleScenes(t, 0xa5)
		_, v := gullibleScenes(t, 0xa5)
		for scene, steps := range map[string][]step{"cache": c.steps(), "volume": v.steps()} {
			err := c.play(t.Context(), steps[0], steps[1+attack])
			if !errors.Is(err, errUnnoticed) || errors.Is(err, integrity.ErrTampered) {
				t.Errorf("%s, %s: %v", scene, name, err)
			}
		}
	}
}

func TestReadableDataFails(t *testing.T) {
	_, v := gullibleScenes(t, 0)
	c, _ := gullibleScenes(t, 0)
	for _, look := range []step{c.look, v.look} {
		if err := look(t.Context()); !errors.Is(err, errExposed) {
			t.Error(err)
		}
	}
}

// alarmist raises an alarm at its first read, and repairs nothing.
type alarmist struct {
	oneFile
	raised bool
}

func (a *alarmist) read(ctx context.Context) ([]byte, error) {
	if !a.raised {
		a.raised = true
		return nil, integrity.ErrTampered
	}
	return a.oneFile.read(ctx)
}

func TestARepairThatLeavesWrongBytesFails(t *testing.T) {
	_, v := gullibleScenes(t, 0xa5)
	if err := v.look(t.Context()); err != nil {
		t.Fatal(err)
	}
	v.volume = &alarmist{oneFile: v.volume}
	if err := v.tamper(t.Context()); !errors.Is(err, errWrong) {
		t.Error(err)
	}
}
