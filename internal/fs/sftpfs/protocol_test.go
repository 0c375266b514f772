package sftpfs

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/fstest"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
)

func TestCloseAndFsyncAreDurable(t *testing.T) {
	s := newSite(t)
	must(t, put(s.admin, "closed", "one"))
	s.crash()
	expect(t, s.admin, "closed", "one")
	file, err := s.admin.Create("synced")
	must(t, err)
	_, err = file.Write([]byte("two"))
	must(t, errors.Join(err, file.Sync()))
	s.crash()
	expect(t, s.admin, "synced", "two")
}

func TestCloseReportsFailures(t *testing.T) {
	s := newSite(t)
	w := s.wire()
	h := w.open("file", openWrite|openCreate)
	w.expectStatus(begin(typeWrite).string(h).uint64(1<<63).string("x"), statusFailure)
	w.expectStatus(begin(typeWrite).string(h).uint64(0).string("x"), statusOK)
	w.expectStatus(begin(typeClose).string(h), statusFailure)

	s.store.SetHook(func(string, string, bool) error { return fmt.Errorf("/srv/store: %w", syscall.ENOENT) })
	if err := put(s.admin, "unsent", "text"); err == nil || errors.Is(err, os.ErrNotExist) || strings.Contains(err.Error(), "/srv") {
		t.Errorf("closing without the store: %v", err)
	}
}

func TestDamageIsAnErrorAndNoEnd(t *testing.T) {
	s := newSite(t)
	must(t, put(s.admin, "file", string(fstest.Noise(1, 500_000))))
	s.crash()
	objects := s.store.Objects()
	for name, object := range objects {
		if strings.HasPrefix(name, pack.Folder) && len(object) > 400_000 {
			objects[name] = object[:300_000]
		}
	}
	s.store.Restore(objects)
	if _, err := get(s.admin, "file"); err == nil || !strings.Contains(err.Error(), "integrity check failed") {
		t.Errorf("reading a damaged file: %v", err)
	}
}

// Nothing here waits for a reply, and the file starts in a slow store.
func TestRequestsTakeEffectInOrder(t *testing.T) {
	const size = 200_000
	s, random, model := newSite(t), rand.New(rand.NewPCG(1, 1)), fstest.Noise(0, size)
	must(t, put(s.admin, "file", string(model)))
	s.crash()
	s.store.SetHook(func(string, string, bool) error { time.Sleep(5 * time.Millisecond); return nil })
	w := s.wire()
	handles := []string{w.open("file", openRead|openWrite), w.open("file", openRead|openWrite)}
	var packets []packet
	var reads [][]byte
	for i := range 400 {
		h, length := handles[random.IntN(2)], 1+random.IntN(50_000)
		if at := random.IntN(size - length); random.IntN(3) == 0 {
			copy(model[at:], fstest.Noise(i, length))
			packets = append(packets, begin(typeWrite).string(h).uint64(uint64(at)).string(string(model[at:at+length])))
		} else {
			reads = append(reads, bytes.Clone(model[at:at+length]))
			packets = append(packets, begin(typeRead).string(h).uint64(uint64(at)).uint32(uint32(length)))
		}
	}
	w.send(packets...)
	for range packets {
		if kind, r := w.receive(); kind == typeData && bytes.Equal(r.bytes(), reads[0]) {
			reads = reads[1:]
		} else if kind != typeStatus || r.uint32() != statusOK {
			t.Fatalf("a wrong reply, with %d reads to go", len(reads))
		}
	}
	expect(t, s.admin, "file", string(model))
}

func TestWritesInAnyOrderAndAppends(t *testing.T) {
	s := newSite(t)
	w := s.wire()
	h, appender := w.open("file", openWrite|openCreate), w.open("file", openWrite|openAppend)
	for _, at := range []uint64{4, 0, 2} {
		w.expectStatus(begin(typeWrite).string(h).uint64(at).string(fmt.Sprint(at)), statusOK)
	}
	w.expectStatus(begin(typeWrite).string(appender).uint64(0).string("end"), statusOK)
	expect(t, s.admin, "file", "0\x002\x004end")
}

func TestWritesThatArriveTogether(t *testing.T) {
	s := newSite(t)
	w := s.wire()
	a, b := w.open("a", openWrite|openCreate), w.open("b", openWrite|openCreate)
	var packets []packet
	write := func(h string, offset int, text string) {
		packets = append(packets, (&request{id: uint32(len(packets))}).reply(typeWrite).string(h).uint64(uint64(offset)).string(text))
	}
	long := string(fstest.Noise(1, 40*readUnit))
	for at := 0; at < len(long); at += readUnit {
		write(a, at, long[at:][:readUnit])
	}
	write(a, 0, "ab")
	write(a, 2, "cd")
	write(b, 4, "ef")
	write(b, 0, "gh")
	write(b, 2, "cut")
	last := len(packets) - 1
	packets[last] = packets[last][:len(packets[last])-1]
	w.send(packets...)
	for i := range packets {
		if _, r := w.receive(); r.id != uint32(i) || (r.uint32() == statusOK) == (i == last) {
			t.Fatalf("reply %d is for %d: %q", i, r.id, r.rest)
		}
	}
	expect(t, s.admin, "a", "abcd"+long[4:])
	expect(t, s.admin, "b", "gh\x00\x00ef")
}

func TestHandleFollowsItsFile(t *testing.T) {
	s := newSite(t)
	c := s.admin
	file, err := c.Create("name")
	must(t, err)
	_, err = file.Write([]byte("first"))
	must(t, errors.Join(err, c.Remove("name"), put(c, "name", "second"), file.Truncate(3), s.fs.Reap(t.Context())))
	got := make([]byte, 9)
	n, _ := file.ReadAt(got, 0)
	if info, err := file.Stat(); err != nil || info.Size() != 3 || string(got[:n]) != "fir" {
		t.Errorf("the open file has %q: %v", got[:n], err)
	}
	expect(t, c, "name", "second")
	must(t, errors.Join(file.Close(), s.fs.Reap(t.Context())))
	if count, _ := s.fs.Inodes(); count != 2 {
		t.Errorf("%d inodes are left", count)
	}
}

func TestLongListing(t *testing.T) {
	s := newSite(t)
	const count = 2*listBatch + 1
	for i := range count {
		must(t, s.admin.Mkdir(fmt.Sprintf("%0255d", i)))
	}
	entries, err := s.admin.ReadDir("/")
	if err != nil || len(entries) != count || entries[count-1].Name() != fmt.Sprintf("%0255d", count-1) {
		t.Errorf("%d entries: %v", len(entries), err)
	}
}

func TestBadRequests(t *testing.T) {
	s := newSite(t)
	must(t, put(s.admin, "file", "text"))
	w := s.wire()
	h := w.open("file", openWrite)
	for _, whole := range []packet{
		begin(typeWrite).string(h).uint64(0).string("other"),
		begin(typeSetstat).string("file").uint32(hasSize).uint64(0),
		begin(typeExtended).string("posix-rename@openssh.com").string("file").string("other"),
	} {
		for length := len(begin(0)); length < len(whole); length++ {
			w.expectStatus(bytes.Clone(whole[:length]), statusBadMessage)
		}
	}
	w.expectStatus(begin(99), statusUnsupported)
	w.expectStatus(begin(typeRead).string(h).uint64(0).uint32(4), statusFailure)
	w.expectStatus(begin(typeReaddir).string(h), statusFailure)
	w.expectStatus(begin(typeClose).string("unknown"), statusFailure)
	w.expectStatus(begin(typeOpen).string("file").uint32(openWrite|openCreate|openExclusive).uint32(0), statusFailure)
	if _, r := w.ask(begin(typeRead).string(w.open("file", openRead)).uint64(0).uint32(1<<32 - 1)); r.string() != "text" {
		t.Error("the file has changed")
	}
	for range maxHandles - 2 {
		w.open("file", openRead)
	}
	w.expectStatus(begin(typeOpen).string("file").uint32(openRead).uint32(0), statusFailure)
	w.expectStatus(begin(typeOpendir).string("/"), statusFailure)

	_, err := w.conn.Write(packet{}.uint32(maxPacket + 1))
	must(t, err)
	if _, err := w.conn.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("after a packet that is too long: %v", err)
	}
}
