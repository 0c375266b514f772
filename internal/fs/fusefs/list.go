package fusefs

import (
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// dots is how many offsets of a listing "." and ".." take.
const dots = 2

// listings ends each listing at the entry that was newest when it began. A
// program that renames what it lists would otherwise chase its own tail.
type listings struct {
	handles atomic.Uint64
	ends    sync.Map // a cookie, by handle
}

func (l *listings) last(in *fuse.ReadIn, newest uint64) uint64 {
	if in.Offset == 0 {
		l.ends.Delete(in.Fh)
	}
	end, _ := l.ends.LoadOrStore(in.Fh, newest)
	return end.(uint64)
}

func (a *adapter) OpenDir(_ <-chan struct{}, _ *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	out.Fh = a.listings.handles.Add(1)
	return fuse.OK
}

func (a *adapter) ReleaseDir(in *fuse.ReleaseIn) { a.listings.ends.Delete(in.Fh) }

func (a *adapter) FsyncDir(<-chan struct{}, *fuse.FsyncIn) fuse.Status {
	return status(a.fs.Sync())
}

func (a *adapter) list(in *fuse.ReadIn, perEntry uint32, add func(fuse.DirEntry) bool) fuse.Status {
	dir, err := a.fs.Stat(in.NodeId)
	if err != nil {
		return status(err)
	}
	last := a.listings.last(in, dir.LastCookie)
	// Before anything is added: the kernel drops a failed reply, holds and all.
	entries, err := a.fs.List(dir.Ino, max(in.Offset, dots)-dots, int(in.Size/perEntry)+1)
	if err != nil {
		return status(err)
	}
	for _, dot := range []fuse.DirEntry{{Name: ".", Ino: dir.Ino, Off: 1}, {Name: "..", Ino: dir.Parent, Off: 2}} {
		if dot.Mode = syscall.S_IFDIR; dot.Off > in.Offset && !add(dot) {
			return fuse.OK
		}
	}
	for _, e := range entries {
		if e.Cookie > last || !add(fuse.DirEntry{Name: e.Name, Ino: e.Ino, Mode: uint32(e.Type), Off: e.Cookie + dots}) {
			break
		}
	}
	return fuse.OK
}

func (a *adapter) ReadDir(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return a.list(in, 32, out.AddDirEntry)
}

func (a *adapter) ReadDirPlus(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	failed := false
	return a.list(in, 160, func(e fuse.DirEntry) bool {
		slot := out.AddDirLookupEntry(e)
		// An entry without a node is listed all the same, and looked up if it is used.
		if slot != nil && e.Off > dots && !failed {
			n, err := a.fs.Lookup(in.NodeId, e.Name)
			if failed = err != nil; !failed {
				*slot = a.entry(n)
			}
		}
		return slot != nil
	})
}
