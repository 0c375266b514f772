package endtoend

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"syscall"
	"testing"
)

func TestAppendsFromBothSidesAtOnce(t *testing.T) {
	r := newRemote(t, "")
	m := r.start("mount", r.dir, "--sync", "local")
	c := r.client()
	for i := range 40 { // a client's first write to a file is the one that the kernel least expects
		name := fmt.Sprint(i)
		local, err := os.OpenFile(r.path(name), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
		must(t, err)
		far, err := c.OpenFile(name, os.O_WRONLY|os.O_APPEND)
		must(t, err)
		var done atomic.Bool
		answer := make(chan error, 1)
		go func() {
			_, err := far.Write([]byte("F"))
			done.Store(true)
			answer <- err
		}()
		appended := 0
		for ; !done.Load(); appended++ {
			_, err = local.WriteString("l")
			must(t, err)
		}
		must(t, errors.Join(<-answer, local.Close()))
		got, err := os.ReadFile(r.path(name))
		if err != nil || bytes.Count(got, []byte("F")) != 1 || bytes.Count(got, []byte("l")) != appended {
			t.Fatalf("one far append and %d local ones left %q: %v", appended, got, err)
		}
	}
	r.finish(m)
}

// The kernel puts an append in its cache where it thinks that the file ends.
func TestLocalAppendDoesNotHideAClients(t *testing.T) {
	r := newRemote(t, "")
	m := r.start("mount", r.dir, "--sync", "local")
	local, err := os.OpenFile(r.path("log"), os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o644)
	must(t, err)
	far, err := r.client().OpenFile("log", os.O_WRONLY|os.O_APPEND)
	must(t, err)
	var end int64
	for i := range 300 {
		theirs, ours := noise(i, 8192), noise(1000+i, 8192+i/100*1000)
		_, err = far.Write(theirs)
		must(t, err)
		_, err = local.Write(ours)
		must(t, err)
		got := make([]byte, len(theirs))
		if _, err := local.ReadAt(got, end); err != nil || !bytes.Equal(got, theirs) {
			t.Fatalf("round %d: the mount does not show what the client appended: %v", i, err)
		}
		end += int64(len(theirs) + len(ours))
	}
	must(t, local.Close())
	r.finish(m)
}

// The kernel drops a size that a notice has overtaken, and would end a read at the one before.
func TestReadsKeepUpWithAClient(t *testing.T) {
	r := newRemote(t, "")
	m := r.start("mount", r.dir, "--sync", "local")
	far, err := r.client().Create("log")
	must(t, err)
	local, err := os.Open(r.path("log"))
	must(t, err)
	const writers, each = 4, 400
	failures := make(chan error, writers)
	var end atomic.Int64
	for range writers {
		go func() {
			var err error
			for i := 0; i < each && err == nil; i++ {
				at, got := end.Add(1), []byte{0}
				if _, err = far.WriteAt([]byte("x"), at); err == nil {
					_, err = local.ReadAt(got, at)
				}
				if got[0] != 'x' {
					err = errors.Join(err, fmt.Errorf("the mount does not show what was written at %d", at))
				}
			}
			failures <- err
		}()
	}
	for range writers {
		if err := <-failures; err != nil {
			t.Error(err)
		}
	}
	must(t, local.Close())
	r.finish(m)
}

func TestMappingsBesideAClient(t *testing.T) {
	r := newRemote(t, "")
	m := r.start("mount", r.dir, "--sync", "local")
	must(t, os.WriteFile(r.path("file"), []byte("one"), 0o644))
	local, err := os.OpenFile(r.path("file"), os.O_RDWR, 0)
	must(t, err)
	far, err := r.client().OpenFile("file", os.O_RDWR)
	must(t, err)
	mapped, err := syscall.Mmap(int(local.Fd()), 0, 3, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_SHARED)
	must(t, err)
	// The kernel touches the pages for us: a fault in Go would hold up the whole test.
	look := func(want string) {
		t.Helper()
		copied := r.home + "/copied"
		must(t, os.WriteFile(copied, mapped, 0o600))
		expectFile(t, copied, []byte(want))
	}
	look("one")
	_, err = far.WriteAt([]byte("two"), 0)
	must(t, err)
	look("two")
	_, err = local.WriteAt([]byte("six"), 0)
	must(t, err)
	look("six")
	_, err = local.WriteAt(mapped[:1], 2) // which brings the page back while the write is under way
	must(t, err)
	look("sis")
	must(t, errors.Join(syscall.Munmap(mapped), local.Close()))
	r.finish(m)
}
