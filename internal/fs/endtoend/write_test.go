package endtoend

import (
	"errors"
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/fs/fstest"
)

// These tests cover what the kernel does around a write to its cache. It skips some of
// that for a mount with --sftp, where the portal has to make up for it.

// synchronousWrite is one way to have data made durable without a call of fsync.
type synchronousWrite struct {
	name      string
	openFlags int
	write     func(file *os.File, data []byte) error
}

var synchronousWrites = []synchronousWrite{
	{"O_SYNC", unix.O_SYNC, writePlainly},
	{"O_DSYNC", unix.O_DSYNC, writePlainly},
	{"O_DSYNC and O_APPEND", unix.O_DSYNC | unix.O_APPEND, writePlainly},
	{"O_DSYNC and O_DIRECT", unix.O_DSYNC | unix.O_DIRECT, writePlainly},
	{"O_DSYNC and splice", unix.O_DSYNC, writeThroughPipe},
	{"RWF_SYNC", 0, writeWithFlag(unix.RWF_SYNC)},
	{"RWF_DSYNC", 0, writeWithFlag(unix.RWF_DSYNC)},
	{"msync", 0, writeThroughMapping},
}

func writePlainly(file *os.File, data []byte) error {
	_, err := file.Write(data)
	return err
}

func writeWithFlag(flag int) func(*os.File, []byte) error {
	return func(file *os.File, data []byte) error {
		_, err := unix.Pwritev2(int(file.Fd()), [][]byte{data}, 0, flag)
		return err
	}
}

// writeThroughPipe takes no more than a pipe holds.
func writeThroughPipe(file *os.File, data []byte) error {
	from, to, err := os.Pipe()
	if err != nil {
		return err
	}
	defer from.Close()
	defer to.Close()
	if _, err := to.Write(data); err != nil {
		return err
	}
	_, err = unix.Splice(int(from.Fd()), nil, int(file.Fd()), nil, len(data), 0)
	return err
}

func writeThroughMapping(file *os.File, data []byte) error {
	if err := file.Truncate(int64(len(data))); err != nil {
		return err
	}
	mapped, err := unix.Mmap(int(file.Fd()), 0, len(data), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return err
	}
	copy(mapped, data)
	return errors.Join(unix.Msync(mapped, unix.MS_SYNC), unix.Munmap(mapped))
}

func (w synchronousWrite) to(path string, data []byte) error {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|w.openFlags, 0o600)
	if err != nil {
		return err
	}
	defer file.Close()
	return w.write(file, data)
}

func TestSynchronousWritesSurviveAKill(t *testing.T) {
	inBothModes(t, testSynchronousWritesSurviveAKill)
}

func testSynchronousWritesSurviveAKill(t *testing.T, s *site) {
	for _, waitFor := range []string{"store", "local"} {
		m := s.mount("--sync", waitFor)
		for i, w := range synchronousWrites {
			// Each gets a kill of its own, since one sync would cover all the writes before it.
			path, data := s.path(w.name+" to "+waitFor), noise(i, 8192)
			must(t, w.to(path, data))
			m.Kill()
			m = s.mount("--sync", waitFor)
			expectFile(t, path, data)
		}
		s.finish(m)
	}
}

func TestSynchronousWriteFailsWithoutTheStore(t *testing.T) {
	inBothModes(t, testSynchronousWriteFailsWithoutTheStore)
}

func testSynchronousWriteFailsWithoutTheStore(t *testing.T, s *site) {
	m := s.mount()
	must(t, os.WriteFile(s.path("file"), nil, 0o600))
	must(t, os.Rename(s.store, s.store+".away"))
	if err := synchronousWrites[0].to(s.path("file"), []byte("data")); !errors.Is(err, unix.EIO) {
		t.Errorf("a write with O_SYNC = %v, want EIO", err)
	}
	if err := os.WriteFile(s.path("file"), []byte("data"), 0o600); err != nil {
		t.Errorf("a write without O_SYNC = %v, want no error", err)
	}
	must(t, os.Rename(s.store+".away", s.store))
	s.finish(m)
}

func TestWriteTakesCapabilitiesAway(t *testing.T) { inBothModes(t, testWriteTakesCapabilitiesAway) }

func testWriteTakesCapabilitiesAway(t *testing.T, s *site) {
	const attribute = "security.capability"
	netRaw := []byte{1, 0, 0, 2, 0, 0x20, 19: 0} // cap_net_raw=ep
	m := s.mount("--allow-other")
	for _, user := range []int{0, 5} {
		for _, change := range []string{"echo x >>program", "truncate -s 1 program", "fallocate -l 9 program"} {
			s.shell("echo text >program; chmod 777 program")
			must(t, unix.Setxattr(s.path("program"), attribute, netRaw, 0))
			s.shell(fmt.Sprintf("setpriv --reuid %d --regid %[1]d --clear-groups sh -c %q", user, change))
			if _, err := unix.Getxattr(s.path("program"), attribute, nil); !errors.Is(err, unix.ENODATA) {
				t.Errorf("reading the capabilities after user %d ran %q = %v, want ENODATA", user, change, err)
			}
		}
	}
	s.finish(m)
}

func TestWriteKeepsToTheSizeLimitAndSetsTimes(t *testing.T) {
	inBothModes(t, testWriteKeepsToTheSizeLimitAndSetsTimes)
}

func testWriteKeepsToTheSizeLimitAndSetsTimes(t *testing.T, s *site) {
	fstest.Need(t, "prlimit")
	m := s.mount()
	got := s.shell(`trap '' XFSZ
		for flag in nocache append; do
			prlimit --fsize=5000 dd if=/dev/zero of=$flag oflag=$flag bs=4096 count=3 2>/dev/null || stat -c %s $flag
		done`)
	if want := "5000\n5000\n"; got != want {
		t.Errorf("the sizes of files that were written past the limit = %q, want %q", got, want)
	}
	for _, w := range synchronousWrites[:len(synchronousWrites)-1] { // the mapping's ftruncate would set the time
		s.shell("touch -d @1 old; stat old")
		must(t, w.to(s.path("old"), noise(1, 4096)))
		if s.shell("stat -c %Y old") == "1\n" {
			t.Errorf("the time of modification after a write with %s is still 1, want the present", w.name)
		}
	}
	s.finish(m)
}
