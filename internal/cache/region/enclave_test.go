package region

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

type device struct {
	fs.FileInfo
	mode   fs.FileMode
	number uint64
}

func (d device) Mode() fs.FileMode { return d.mode }
func (d device) Sys() any          { return &syscall.Stat_t{Rdev: d.number} }

func TestOnlyADeviceWithoutANumberIsAnEnclavesSharedFile(t *testing.T) {
	const character = fs.ModeDevice | fs.ModeCharDevice
	for d, want := range map[device]bool{{mode: character}: true, {mode: character, number: 0x101}: false, {mode: fs.ModeDevice}: false, {}: false} {
		if isEnclaveShared(d) != want {
			t.Errorf("mode %v, number %#x: want %v", d.mode, d.number, want)
		}
	}
}

// A regular file stands in for Gramine's.
func TestAnEnclavesSharedFileIsLabelledAndNoOtherIsOverwritten(t *testing.T) {
	const size = 4 * HeaderSize
	for content, taken := range map[string]bool{"": true, label + "old items": true, "a diary": false} {
		path := filepath.Join(t.TempDir(), "arena")
		file, err := os.Create(path)
		if err != nil {
			t.Fatal(err)
		}
		defer file.Close()
		_, _ = file.WriteString(content)
		mem, err := newArenaFile(file, size).mapEnclaveShared(int64(len(content)))
		if err == nil {
			mem[size-1] = '!'
			Unmap(mem)
		}
		after, _ := os.ReadFile(path)
		if got := string(after); taken && (!strings.HasPrefix(got, label) || !strings.HasSuffix(got, "!")) || !taken && got != content {
			t.Errorf("%q became %.40q: %v", content, got, err)
		}
	}
}
