package sftpfs

import (
	"errors"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/pkg/sftp"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
)

// changes tries every way to change a file, with "own" as the other name.
func changes(c *sftp.Client, path string) map[string]error {
	_, opened := c.OpenFile(path, os.O_WRONLY)
	_, truncated := c.OpenFile(path, os.O_RDONLY|os.O_TRUNC)
	return map[string]error{
		"open": opened, "open to truncate": truncated, "truncate": c.Truncate(path, 0), "chmod": c.Chmod(path, 0o777),
		"times": c.Chtimes(path, time.Now(), time.Now()), "link": c.Link(path, "linked"), "rename": c.Rename(path, "moved"),
		"replace": c.PosixRename("own", path), "remove": c.Remove(path), "create": put(c, path+"-new", ""),
		"mkdir": c.Mkdir(path + "-dir"), "symlink": c.Symlink("own", path+"-link"), "link to": c.Link("own", path+"-hard"),
	}
}

func TestNoPathLeadsOut(t *testing.T) {
	s := newSite(t)
	c := s.client("/home/ann", false)
	must(t, errors.Join(s.admin.Mkdir("/out"), put(s.admin, "/out/secret", "secret"), put(c, "own", "own"), c.MkdirAll("a/b"),
		c.Symlink("/out", "absolute"), c.Symlink("../../out", "relative"), c.Symlink("../..", "a/b/up"), c.Symlink("/", "a/top")))
	for _, dir := range []string{"/out", "../../out", "/../../out", "absolute", "relative", "a/b/up/../../out", "a/top/../../out", "a/../../../out"} {
		if _, err := get(c, dir+"/secret"); !errors.Is(err, os.ErrNotExist) {
			t.Errorf("reading through %s: %v", dir, err)
		}
		for what, err := range changes(c, dir+"/secret") {
			if !errors.Is(err, os.ErrNotExist) {
				t.Errorf("%s through %s: %v", what, dir, err)
			}
		}
	}
	expect(t, s.admin, "/out/secret", "secret")
	for path, want := range map[string]string{"": "/", "../..": "/", "a/b/up/own": "/own", "a/top/a/b/..": "/a", "a/new": "/a/new"} {
		if got, err := c.RealPath(path); got != want {
			t.Errorf("%q is %q, want %q: %v", path, got, want, err)
		}
	}
	expect(t, c, "a/top/own", "own")
	for _, top := range []string{"/", "..", "a/.."} {
		if c.RemoveDirectory(top) == nil || c.PosixRename(top, "x") == nil || c.PosixRename("a", top) == nil {
			t.Errorf("the folder itself was changed as %q", top)
		}
	}
	must(t, c.Symlink("loop", "loop"))
	if _, err := c.Stat("loop"); err == nil || !strings.Contains(err.Error(), syscall.ELOOP.Error()) {
		t.Errorf("a loop: %v", err)
	}
}

func TestRenamesOpenNoWayOut(t *testing.T) {
	s := newSite(t)
	c := s.client("/ann", false)
	must(t, errors.Join(put(s.admin, "/secret", "secret"), c.MkdirAll("d/e"), put(c, "secret", "own")))
	var mover sync.WaitGroup
	var done atomic.Bool
	mover.Go(func() {
		for !done.Load() {
			if err := errors.Join(s.admin.Rename("/ann/d", "/d"), s.admin.Rename("/d", "/ann/d")); err != nil {
				t.Error(err)
			}
		}
	})
	for range 100 {
		if got, _ := get(c, "d"+strings.Repeat("/e/..", 500)+"/../secret"); got == "secret" {
			t.Error("a folder that was moved away led out")
		}
	}
	done.Store(true)
	mover.Wait()
}

func TestFolderOfAKey(t *testing.T) {
	s := newSite(t)
	must(t, s.admin.Symlink("/", "/link"))
	for path, readOnly := range map[string]bool{"/link": false, "/link/below": false, "/missing": true} {
		if _, err := OpenFolder(s.fs, nil, path, readOnly); err == nil {
			t.Errorf("%s was opened", path)
		}
	}
}

func TestReadOnly(t *testing.T) {
	s := newSite(t)
	must(t, errors.Join(put(s.admin, "file", "text"), put(s.admin, "own", "")))
	c := s.client("/", true)
	all := changes(c, "file")
	file, err := c.Open("file")
	must(t, err)
	all["fchmod"], all["ftruncate"] = file.Chmod(0), file.Truncate(0)
	for what, err := range all {
		if !errors.Is(err, os.ErrPermission) {
			t.Errorf("%s: %v", what, err)
		}
	}
	if _, err := file.Write([]byte("x")); err == nil {
		t.Error("a write went through")
	}
	expect(t, c, "file", "text")
}

func TestClientActsAsTheFoldersOwner(t *testing.T) {
	s := newSite(t)
	must(t, errors.Join(s.admin.MkdirAll("/ann/bobs"), s.admin.Mkdir("/ann/shut"), s.admin.Mkdir("/ann/tmp"),
		put(s.admin, "/ann/bobs/file", "bob"), put(s.admin, "/ann/private", ""), put(s.admin, "/ann/shut/file", ""), put(s.admin, "/ann/tmp/file", "")))
	s.arrange("/ann", 1000, 0o755)
	s.arrange("/ann/private", 1001, 0o600)
	s.arrange("/ann/shut", 1001, 0o700)
	s.arrange("/ann/tmp", 1001, 0o1777)
	c := s.client("/ann", false)
	must(t, put(c, "own", ""))
	info, err := c.Stat("own")
	must(t, err)
	if got := info.Sys().(*sftp.FileStat); got.UID != 1000 || got.GID != 1000 || info.Mode() != 0o644 {
		t.Errorf("a new file: %+v", got)
	}
	all := changes(c, "bobs/file")
	_, all["read"] = get(c, "private")
	_, all["search"] = get(c, "shut/file")
	_, all["list"] = c.ReadDir("shut")
	all["sticky"], all["chown"] = c.Rename("tmp/file", "taken"), c.Chown("own", 0, 0)
	for what, err := range all {
		if !errors.Is(err, os.ErrPermission) {
			t.Errorf("%s: %v", what, err)
		}
	}
	expect(t, c, "bobs/file", "bob")
}

func TestNothingPrivilegedIsPlanted(t *testing.T) {
	s := newSite(t)
	c, w := s.admin, s.wire()
	w.ask(begin(typeOpen).string("made").uint32(openWrite | openCreate).uint32(hasMode).uint32(syscall.S_IFBLK | 0o6777))
	must(t, errors.Join(put(c, "changed", ""), c.Chmod("changed", 0o755|os.ModeSetuid|os.ModeSetgid), put(c, "written", "a"), put(c, "cut", "a")))
	file, err := c.OpenFile("written", os.O_WRONLY)
	must(t, err)
	s.arrange("cut", 0, 0o6755)
	written := s.arrange("written", 0, 0o6755).Ino
	must(t, s.fs.SetXattr(nil, written, "security.capability", "all", 0))
	if c.Link("written", "pinned") == nil {
		t.Error("a set-id file was linked")
	}
	_, err = file.Write([]byte("b"))
	must(t, errors.Join(err, c.Truncate("cut", 0)))
	for _, name := range []string{"made", "changed", "written", "cut"} {
		if mode := modeOf(t, c, name); mode != 0o755 {
			t.Errorf("%s has the mode %v", name, mode)
		}
	}
	if _, err := s.fs.GetXattr(written, "security.capability"); !is(err, syscall.ENODATA) {
		t.Errorf("capabilities outlived a write: %v", err)
	}
	_, err = s.fs.Make(nil, rows.RootIno, "device", vfs.New{Mode: syscall.S_IFBLK | 0o600})
	must(t, err)
	if _, err := c.Open("device"); err == nil || c.Chmod("device", 0o666) == nil {
		t.Error("a device was opened, or opened up")
	}
}
