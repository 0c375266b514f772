package endtoend

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/hanwen/go-fuse/v2/posixtest"
	"golang.org/x/sys/unix"
)

func TestPosixtest(t *testing.T) { inBothModes(t, testPosixtest) }

func testPosixtest(t *testing.T, s *site) {
	m := s.mount()
	for name, test := range posixtest.All {
		if name == "FcntlFlockLocksFile" {
			continue // it wants a process to conflict with its own POSIX lock; see TestLocks
		}
		t.Run(name, func(t *testing.T) {
			must(t, os.Mkdir(s.path(name), 0o755))
			test(t, s.path(name))
		})
	}
	s.finish(m)
}

func TestLocks(t *testing.T) { inBothModes(t, testLocks) }

func testLocks(t *testing.T, s *site) {
	m := s.mount()
	one, err := os.Create(s.path("file"))
	must(t, err)
	two, err := os.Create(s.path("file"))
	must(t, err)
	lock := func(file *os.File, command int, start int64) error {
		return unix.FcntlFlock(file.Fd(), command, &unix.Flock_t{Type: unix.F_WRLCK, Start: start, Len: 10})
	}
	must(t, errors.Join(lock(one, unix.F_SETLK, 0), lock(two, unix.F_OFD_SETLK, 10), unix.Flock(int(one.Fd()), unix.LOCK_EX)))
	for _, err := range []error{lock(two, unix.F_OFD_SETLK, 5), unix.Flock(int(two.Fd()), unix.LOCK_SH|unix.LOCK_NB)} {
		if !errors.Is(err, unix.EAGAIN) {
			t.Errorf("a lock that is taken: %v", err)
		}
	}
	must(t, errors.Join(one.Close(), lock(two, unix.F_OFD_SETLK, 5), unix.Flock(int(two.Fd()), unix.LOCK_SH|unix.LOCK_NB), two.Close()))
	s.finish(m)
}

func TestPermissionsOwnersAndTimes(t *testing.T) { inBothModes(t, testPermissionsOwnersAndTimes) }

func testPermissionsOwnersAndTimes(t *testing.T, s *site) {
	m := s.mount("--allow-other")
	const show = `stat -c '%n %i %A %u:%g %h %t,%T %.9Y %.9Z' sticky/* group/* fifo device old; `
	before := s.shell(`
		as() { setpriv --reuid "$1" --regid "$1" --clear-groups -- "${@:2}"; }
		no() { if "$@" 2>/dev/null; then echo "allowed: $*"; exit 1; fi; }
		is() { [[ $(stat -c "$1" "$2") == "$3" ]] || { stat "$2"; exit 1; }; }
		umask 022
		mkdir -m 1777 sticky; mkdir -m 2777 group; chgrp 77 group; chmod g+s group; mkdir -m 700 private
		no as 5 touch denied; no as 5 ls private; no as 5 stat private/x
		as 5 touch sticky/five; is %u:%g sticky/five 5:5
		as 5 sh -c 'umask 777; echo made >sticky/closed'; is %a:%s sticky/closed 0:5
		no as 6 rm -f sticky/five; no as 6 mv sticky/five sticky/six; no as 6 chmod 777 sticky/five
		no as 5 chown 6 sticky/five; no as 6 touch -d @1 sticky/five; no as 6 truncate -s 1 sticky/five
		as 5 mkdir group/sub; as 5 touch group/file; is %g:%a group/sub 77:2755; is %g group/file 77
		touch setid; chmod 6777 setid; as 5 sh -c 'echo x >>setid'; is %a setid 777
		chmod 6777 setid; chown 5 setid; is %a setid 777
		chmod 6777 setid; as 6 truncate -s 0 setid; is %a setid 777
		chmod 6777 setid; as 6 fallocate -l 9 setid; is %a setid 777
		chmod 6777 setid; as 6 sh -c ': >setid'; is %a setid 777
		chmod 6777 setid; echo x >>setid; truncate -s 5 setid; fallocate -l 9 setid; is %a setid 6777
		as 6 chown : setid || true; is %a setid 6777; as 5 chown : setid; is %a setid 777
		chown 5 group; is %a group 2777
		mkfifo fifo; mknod device b 259 70000; is %t,%T device 103,11170
		touch -d '1901-01-01 00:00:00.123456789 UTC' old; is %y old "$(date -d '1901-01-01 00:00:00.123456789 UTC' '+%F %T.%N %z')"
		for change in 'chmod 600 fifo' 'chown 1 fifo' 'ln fifo fifo2' 'rm fifo2'; do
			was=$(stat -c %.9Z fifo); $change; [[ $(stat -c %.9Z fifo) > $was ]] || { echo "$change kept ctime"; exit 1; }
		done
		` + show)
	s.finish(m)
	m = s.mount()
	if after := s.shell(show); before != after {
		t.Errorf("before:\n%safter:\n%s", before, after)
	}
	s.finish(m)
}

func TestNamesHolesAndLimits(t *testing.T) { inBothModes(t, testNamesHolesAndLimits) }

func testNamesHolesAndLimits(t *testing.T, s *site) {
	m := s.mount()
	names := []string{strings.Repeat("n", 255), "\xff\xfe\n\x01", " ", "a\\b"}
	for _, name := range names {
		must(t, os.WriteFile(s.path(name), []byte(name), 0o600))
	}
	if err := os.WriteFile(s.path(strings.Repeat("n", 256)), nil, 0o600); !errors.Is(err, unix.ENAMETOOLONG) {
		t.Errorf("a name of 256 bytes: %v", err)
	}
	if err := unix.Setxattr(s.dir, "user.", nil, 0); !errors.Is(err, unix.EINVAL) {
		t.Errorf("an attribute without a name: %v", err)
	}
	target := strings.Repeat("t", 4095)
	must(t, os.Symlink(target, s.path("link")))
	file, err := os.Create(s.path("sparse"))
	must(t, err)
	_, err = file.WriteAt([]byte("far"), 1<<60)
	must(t, errors.Join(err, file.Truncate(1<<61), file.Close()))
	s.finish(m)

	m = s.mount()
	for _, name := range names {
		expectFile(t, s.path(name), []byte(name))
	}
	if got, err := os.Readlink(s.path("link")); got != target {
		t.Errorf("a target of %d bytes: %v", len(got), err)
	}
	file, err = os.Open(s.path("sparse"))
	must(t, err)
	data, _ := file.Seek(0, unix.SEEK_DATA)
	hole, _ := file.Seek(data, unix.SEEK_HOLE)
	if _, err := file.Seek(hole, unix.SEEK_DATA); data != 1<<60 || hole != 1<<60+3 || !errors.Is(err, unix.ENXIO) {
		t.Errorf("data at %d, a hole at %d, then %v", data, hole, err)
	}
	must(t, file.Close())
	var stat unix.Statfs_t
	if must(t, unix.Statfs(s.dir, &stat)); stat.Files-stat.Ffree != 7 || stat.Namelen != 255 || stat.Bavail == 0 {
		t.Errorf("statfs: %+v", stat)
	}
	s.finish(m)
}

func TestListingWhileTheDirectoryChanges(t *testing.T) {
	inBothModes(t, testListingWhileTheDirectoryChanges)
}

func testListingWhileTheDirectoryChanges(t *testing.T, s *site) {
	m := s.mount()
	const count = 3000
	for i := range count {
		must(t, os.WriteFile(s.path(fmt.Sprint("file", i)), nil, 0o600))
	}
	dir, err := os.Open(s.dir)
	must(t, err)
	seen := map[string]int{}
	for step := 0; err == nil; step++ {
		var names []string
		names, err = dir.Readdirnames(20)
		for _, name := range names {
			seen[name]++
		}
		// Odd files go, and even ones are replaced under the same name.
		must(t, os.Remove(s.path(fmt.Sprint("file", step*14%count+1))))
		must(t, os.WriteFile(s.path("new"), nil, 0o600))
		must(t, os.Rename(s.path("new"), s.path(fmt.Sprint("file", step*22%count))))
	}
	must(t, dir.Close())
	for i := 0; i < count; i += 2 {
		if n := seen[fmt.Sprint("file", i)]; n != 1 {
			t.Fatalf("file%d was listed %d times", i, n)
		}
	}
	s.finish(m)
}

func TestListingEndsThoughEachEntryIsRenamed(t *testing.T) {
	inBothModes(t, testListingEndsThoughEachEntryIsRenamed)
}

func testListingEndsThoughEachEntryIsRenamed(t *testing.T, s *site) {
	m := s.mount()
	const count = 1500
	for i := range count {
		must(t, os.WriteFile(s.path(fmt.Sprint(i)), nil, 0o600))
	}
	dir, err := os.Open(s.dir)
	must(t, err)
	listed := 0
	for ; listed <= count; listed++ {
		names, err := dir.Readdirnames(1)
		if errors.Is(err, io.EOF) {
			break
		}
		must(t, err)
		must(t, os.Rename(s.path(names[0]), s.path(names[0]+".old")))
	}
	_, err = dir.Seek(0, io.SeekStart)
	must(t, err)
	again, err := dir.Readdirnames(0)
	if must(t, errors.Join(err, dir.Close())); listed != count || len(again) != count {
		t.Errorf("of %d entries, %d were listed, and %d after a rewind", count, listed, len(again))
	}
	s.finish(m)
}

func TestReaderFollowsAGrowingFile(t *testing.T) { inBothModes(t, testReaderFollowsAGrowingFile) }

func testReaderFollowsAGrowingFile(t *testing.T, s *site) {
	m := s.mount("--block-cache", "1")
	want := bytes.ReplaceAll(noise(1, 24<<20), []byte{0}, []byte{1})
	writer, err := os.Create(s.path("log"))
	must(t, err)
	written := make(chan error, 1)
	go func() {
		var err error
		for rest := want; len(rest) > 0 && err == nil; rest = rest[min(len(rest), 7001):] {
			_, err = writer.Write(rest[:min(len(rest), 7001)])
		}
		written <- errors.Join(err, writer.Close())
	}()
	reader, err := os.Open(s.path("log"))
	must(t, err)
	for at, buffer := 0, make([]byte, 50_000); at < len(want); {
		_ = unix.Fadvise(int(reader.Fd()), 0, 0, unix.FADV_DONTNEED)
		n, err := reader.Read(buffer)
		if err != nil && !errors.Is(err, io.EOF) || !bytes.Equal(buffer[:n], want[at:][:n]) {
			t.Fatalf("wrong bytes at %d: %v", at, err)
		}
		at += n
	}
	must(t, errors.Join(<-written, reader.Close()))
	s.finish(m)
}
