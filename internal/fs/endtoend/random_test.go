package endtoend

import (
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

var (
	seed   = flag.Uint64("seed", 1, "seed of the random operations")
	mounts = flag.Int("mounts", 2, "how many mounts the random operations go on for, in each mode")
)

// operation acts below a folder, and returns what can be seen of its result.
type operation func(root string) (string, error)

func plain(act func(root string) error) operation {
	return func(root string) (string, error) { return "", act(root) }
}

func onFile(path string, flags int, act func(*os.File) ([]byte, error)) operation {
	return func(root string) (string, error) {
		file, err := os.OpenFile(root+path, flags|unix.O_NOFOLLOW, 0o644)
		if err != nil {
			return "", err
		}
		defer file.Close()
		seen, err := act(file)
		return fmt.Sprintf("%d %x", len(seen), sha256.Sum256(seen)), err
	}
}

func nameOperation(r *rand.Rand) operation {
	pick := func() (path string) {
		for range 1 + r.IntN(3) {
			path += "/" + string(rune('a'+r.IntN(3)))
		}
		return path
	}
	a, b, mode, flags := pick(), pick(), r.Uint32N(0o10000), r.IntN(3)
	attribute, value := fmt.Sprint("user.", r.IntN(3)), noise(r.Int(), r.IntN(900))
	choices := []operation{
		plain(func(root string) error { return unix.Mkdir(root+a, 0o755) }),
		plain(func(root string) error { return unix.Rmdir(root + a) }),
		plain(func(root string) error { return unix.Unlink(root + a) }),
		plain(func(root string) error { return unix.Link(root+a, root+b) }),
		plain(func(root string) error { return unix.Symlink("nowhere"+b, root+a) }),
		plain(func(root string) error { return unix.Chmod(root+a, mode) }),
		plain(func(root string) error { return unix.Lchown(root+a, flags, int(mode)) }),
		plain(func(root string) error { return unix.Lsetxattr(root+a, attribute, value, flags) }),
		plain(func(root string) error { return unix.Lremovexattr(root+a, attribute) }),
		plain(func(root string) error { return unix.Renameat2(0, root+a, 0, root+b, uint(flags)) }),
		onFile(a, os.O_WRONLY|os.O_CREATE|os.O_APPEND, func(f *os.File) ([]byte, error) { _, err := f.Write(value); return nil, err }),
	}
	return choices[r.IntN(len(choices))]
}

// dataOperation covers the ground of fsx.
func dataOperation(r *rand.Rand) operation {
	offset, data := r.Int64N(1<<20), noise(r.Int(), 1+r.IntN(1<<r.IntN(19)))
	mode := []uint32{0, unix.FALLOC_FL_KEEP_SIZE, unix.FALLOC_FL_KEEP_SIZE | unix.FALLOC_FL_PUNCH_HOLE}[r.IntN(3)]
	mapped := func(f *os.File, use func([]byte) []byte) ([]byte, error) {
		size, _ := f.Seek(0, io.SeekEnd)
		if offset >= size {
			return nil, nil
		}
		memory, err := unix.Mmap(int(f.Fd()), 0, int(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
		if err != nil {
			return nil, err
		}
		seen := use(memory[offset:min(size, offset+int64(len(data)))])
		return seen, unix.Munmap(memory)
	}
	write := func(f *os.File) ([]byte, error) { _, err := f.WriteAt(data, offset); return nil, err }
	choices := []func(*os.File) ([]byte, error){
		write, write, write,
		func(f *os.File) ([]byte, error) { return nil, f.Truncate(offset + 300_000) },
		func(f *os.File) ([]byte, error) {
			return nil, unix.Fallocate(int(f.Fd()), mode, offset, int64(len(data)))
		},
		func(f *os.File) ([]byte, error) { return mapped(f, slices.Clone) },
		func(f *os.File) ([]byte, error) {
			return mapped(f, func(m []byte) []byte { copy(m, data); return nil })
		},
		func(f *os.File) ([]byte, error) {
			_ = unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED)
			return io.ReadAll(io.NewSectionReader(f, offset, int64(len(data))))
		},
	}
	return onFile(fmt.Sprint("/data", r.IntN(3)), os.O_RDWR|os.O_CREATE, choices[r.IntN(len(choices))])
}

func describe(t *testing.T, root string) string {
	var text strings.Builder
	must(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		var stat unix.Stat_t
		if err := errors.Join(err, unix.Lstat(path, &stat)); err != nil || path == root {
			return err
		}
		target, _ := os.Readlink(path)
		content, _ := os.ReadFile(path)
		for i := range 3 {
			value := make([]byte, 1000)
			n, _ := unix.Lgetxattr(path, fmt.Sprint("user.", i), value)
			content = fmt.Appendf(content, "%d %x", n, value)
		}
		if entry.IsDir() {
			stat.Nlink, stat.Size = 0, 0 // these differ among file systems
		}
		fmt.Fprintf(&text, "%s %v %o %d:%d %d %d %s %x\n", path[len(root):], entry.Type(),
			stat.Mode, stat.Uid, stat.Gid, stat.Nlink, stat.Size, target, sha256.Sum256(content))
		return nil
	}))
	return text.String()
}

func TestRandomOperationsMatchAPlainDirectory(t *testing.T) {
	inBothModes(t, testRandomOperationsMatchAPlainDirectory)
}

func testRandomOperationsMatchAPlainDirectory(t *testing.T, s *site) {
	model, r := t.TempDir(), rand.New(rand.NewPCG(*seed, 0))
	errno := func(err error) syscall.Errno { e, _ := errors.AsType[syscall.Errno](err); return e }
	for round := range *mounts {
		m := s.mount("--tree-cache", "16k", "--block-cache", "128k")
		for step := range 3000 {
			act := []func(*rand.Rand) operation{nameOperation, nameOperation, dataOperation}[step%3](r)
			want, wantErr := act(model)
			if got, err := act(s.dir); got != want || errno(err) != errno(wantErr) {
				t.Fatalf("mount %d, step %d: %s, %v; want %s, %v", round, step, got, err, want, wantErr)
			}
			if step%1000 == 500 {
				s.run(0, "gc")
			}
		}
		s.finish(m)
		m = s.mount()
		if got, want := describe(t, s.dir), describe(t, model); got != want {
			t.Fatalf("after mount %d:\n%swant:\n%s", round, got, want)
		}
		s.finish(m)
	}
}
