package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	partSuffix = ".part"
	maxDepth   = 2
)

// Folder is a store in a folder, one file an object. It follows no link out of
// the folder, and looks the folder up anew each time, so that it may come and go.
type Folder string

// Create makes the folder, if need be.
func (f Folder) Create() error {
	if err := os.MkdirAll(path.Join(string(f), RootFolder), 0o700); err != nil {
		return err
	}
	return errors.Join(syncFolder(os.OpenFile, string(f)), syncFolder(os.OpenFile, path.Dir(string(f))))
}

func (f Folder) within(do func(*os.Root) error) error {
	root, err := os.OpenRoot(string(f) + "/")
	if err == nil {
		defer func() { _ = root.Close() }() // it was only read
		_, err = root.Lstat(RootFolder)
	}
	if err != nil {
		return fmt.Errorf("there is no store at %s; is its disk mounted? (%w)", string(f), err)
	}
	err = do(root)
	if errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) {
		return ErrFull
	}
	return err
}

func syncFolder(open func(string, int, fs.FileMode) (*os.File, error), name string) error {
	folder, err := open(name, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

func absent(err error) bool { return errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.ENOTDIR) }

// displaced tells whether a link or a special file has taken the place of a name, or of a
// folder above it. If that is why a name does not open, the store has lost what was there.
func displaced(root *os.Root, name string) bool {
	for ; name != "."; name = path.Dir(name) {
		if info, err := root.Lstat(name); err == nil {
			return !info.Mode().IsRegular() && !info.IsDir()
		}
	}
	return false
}

// Put implements Store.
func (f Folder) Put(_ context.Context, name string, data []byte) error {
	return f.within(func(root *os.Root) error {
		if err := root.MkdirAll(path.Dir(name), 0o700); err != nil {
			return f.explainObstacle(root, name, err)
		}
		part := name + partSuffix
		_ = root.Remove(part) // if it stays, O_EXCL says so
		file, err := root.OpenFile(part, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return err
		}
		if err = write(file, data); err == nil {
			err = file.Sync()
		}
		if err = errors.Join(err, file.Close()); err == nil {
			err = root.Rename(part, name)
		}
		if err != nil {
			_ = root.Remove(part) // gc takes what stays
			return f.explainObstacle(root, name, err)
		}
		// Any folder on the way may be new, and made by a Put that is still running.
		for name != "." && err == nil {
			name = path.Dir(name)
			err = syncFolder(root.OpenFile, name)
		}
		return err
	})
}

// explainObstacle adds to a failure of Put what stands in the object's way, if anything does.
// That is not ours to delete: it may hold the only copy of something.
func (f Folder) explainObstacle(root *os.Root, object string, failure error) error {
	for name := object; name != "."; name = path.Dir(name) {
		info, err := root.Lstat(name)
		if err != nil {
			continue
		}
		place := path.Join(string(f), name)
		if name == object && info.IsDir() {
			return fmt.Errorf("a folder is in an object's place; move %s out of the store, and try again (%w)", place, failure)
		}
		if name != object && !info.IsDir() {
			return fmt.Errorf("a link or a file is in a folder's place; move %s out of the store, and try again (%w)", place, failure)
		}
	}
	return failure
}

// write takes a large object past the page cache, if the disk allows. It is synced
// at once anyway, and the kernel has its plaintext cached already.
func write(file *os.File, data []byte) error {
	if len(data) >= 1<<20 {
		if _, err := unix.FcntlInt(file.Fd(), unix.F_SETFL, unix.O_DIRECT); err == nil {
			if _, err := file.WriteAt(data, 0); !errors.Is(err, unix.EINVAL) {
				return err
			}
			if _, err := unix.FcntlInt(file.Fd(), unix.F_SETFL, 0); err != nil {
				return err
			}
		}
	}
	_, err := file.WriteAt(data, 0)
	return err
}

// Get implements Store.
func (f Folder) Get(_ context.Context, name string, offset int64, dst []byte) (n int, err error) {
	err = f.within(func(root *os.Root) error {
		file, err := root.OpenFile(name, os.O_RDONLY|unix.O_NONBLOCK, 0) // a FIFO must not hang us
		if absent(err) || err != nil && displaced(root, name) {
			return ErrMissing
		} else if err != nil {
			return err
		}
		defer func() { _ = file.Close() }() // it was only read
		if info, err := file.Stat(); err != nil {
			return err
		} else if !info.Mode().IsRegular() {
			return ErrMissing
		}
		if n, err = file.ReadAt(dst, offset); errors.Is(err, io.EOF) {
			return nil
		}
		return err
	})
	return n, err
}

// List implements Store.
func (f Folder) List(ctx context.Context, folder, after string, visit func(Object) error) error {
	return f.within(func(root *os.Root) error { return lister{root, after, visit}.list(ctx, folder, 1) })
}

type lister struct {
	root  *os.Root
	after string
	visit func(Object) error
}

func (l lister) list(ctx context.Context, name string, depth int) error {
	folder, err := l.root.OpenFile(name, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if absent(err) || err != nil && displaced(l.root, name) {
		return nil
	} else if err != nil {
		return err
	}
	defer func() { _ = folder.Close() }() // it was only read
	for ctx.Err() == nil {
		children, err := folder.Readdirnames(1024)
		if errors.Is(err, io.EOF) {
			return nil
		}
		for i := 0; i < len(children) && err == nil; i++ {
			err = l.examine(ctx, folder, name+"/"+children[i], depth)
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

// examine passes over an early name without a system call, as there may be very many.
func (l lister) examine(ctx context.Context, folder *os.File, child string, depth int) error {
	if child <= l.after && !strings.HasPrefix(l.after, child+"/") {
		return nil
	}
	var stat unix.Stat_t
	err := unix.Fstatat(int(folder.Fd()), path.Base(child), &stat, unix.AT_SYMLINK_NOFOLLOW)
	switch kind := stat.Mode & unix.S_IFMT; {
	case absent(err): // it has just been deleted
		return nil
	case err != nil:
		return &fs.PathError{Op: "stat", Path: child, Err: err}
	case kind == unix.S_IFDIR && depth < maxDepth:
		return l.list(ctx, child, depth+1)
	case kind == unix.S_IFREG:
		whole, partial := strings.CutSuffix(child, partSuffix)
		return l.visit(Object{Name: whole, Size: stat.Size, Partial: partial})
	}
	return nil
}

// Delete implements Store.
func (f Folder) Delete(_ context.Context, name string) error {
	return f.within(func(root *os.Root) error {
		for _, file := range []string{name, name + partSuffix} {
			if err := root.Remove(file); err != nil && !absent(err) {
				return err
			}
		}
		return nil
	})
}

// Space implements Store.
func (f Folder) Space() (Space, bool) {
	var stat unix.Statfs_t
	if err := unix.Statfs(path.Join(string(f), RootFolder), &stat); err != nil || stat.Blocks == 0 {
		return Space{}, false
	}
	return Space{Total: int64(stat.Blocks) * stat.Frsize, Free: int64(stat.Bavail) * stat.Frsize}, true
}

// Remote implements Store.
func (Folder) Remote() bool { return false }
