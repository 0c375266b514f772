package endtoend

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/cache"
	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

const guestUser, guestGroup, guestsOtherGroup = 54321, 54322, 54323

// asGuest runs on a thread that has given up root, and that ends with it.
func asGuest(work func() error) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		err := unix.Setgroups([]int{guestsOtherGroup})
		_, _, gidErrno := unix.RawSyscall(unix.SYS_SETRESGID, guestGroup, guestGroup, guestGroup)
		_, _, uidErrno := unix.RawSyscall(unix.SYS_SETRESUID, guestUser, guestUser, guestUser)
		if err != nil || gidErrno != 0 || uidErrno != 0 {
			panic("cannot give up root")
		}
		result <- work()
	}()
	return <-result
}

func guestEnters(way func(string) (*cache.Cache, error), socket string) error {
	return asGuest(func() error {
		c, err := way(socket)
		if err != nil {
			return err
		}
		return errors.Join(c.Set(cache.Item{Key: "k"}), c.Close())
	})
}

// openFolder is one that every user may pass through.
func openFolder(t *testing.T) string {
	dir, _ := homeOf(t, "root")
	check(t, os.Chmod(dir, 0o755))
	return dir
}

func TestWhoGetsInLocally(t *testing.T) {
	t.Parallel()
	authority := cachetest.NewAuthority(t)
	own := identity(authority, authority)
	withTLS := strings.Join(tlsFlags(own), " ") + " -o ssl_ca_cert=" + own.CA + ",ssl_verify_mode="
	const in, closed, noRing, noKeys = "<nil>", "permission denied", "gets no ring", "may not attach"
	for _, c := range []struct{ line, ring, direct string }{
		{"", in, noKeys},
		{"--local-user 54321", in, in},
		{"-s DIR/s", closed, closed},
		{"-s DIR/s -a 777", in, noKeys},
		{"-s DIR/s --local-user 54321", in, in},
		{"-s DIR/s --local-user 7", noRing, noKeys},
		{withTLS + "1", in, noKeys},
		{withTLS + "2", closed, closed},
		{withTLS + "2 --local-user 7", noRing, noKeys},
		{withTLS + "2 -l 127.0.0.1,notls:127.0.0.1", in, noKeys},
	} {
		dir := openFolder(t)
		cachetest.StartServer(t, strings.Fields(strings.ReplaceAll(c.line+" --local DIR/local", "DIR", dir))...)
		ring, direct := fmt.Sprint(guestEnters(cache.Connect, dir+"/local")), fmt.Sprint(guestEnters(cache.Attach, dir+"/local"))
		if !strings.Contains(ring, c.ring) || !strings.Contains(direct, c.direct) {
			t.Errorf("with %q:\n  ring: %s\ndirect: %s", c.line, ring, direct)
		}
	}
}

// denyGuest is an access control list that lets everyone else do everything.
const denyGuest = "\x02\x00\x00\x00" + "\x01\x00\x07\x00\xff\xff\xff\xff" + "\x02\x00\x00\x00\x31\xd4\x00\x00" +
	"\x04\x00\x07\x00\xff\xff\xff\xff" + "\x10\x00\x07\x00\xff\xff\xff\xff" + "\x20\x00\x07\x00\xff\xff\xff\xff"

func TestRingsGoToThoseWhomTheKernelLetsReachTheSocket(t *testing.T) {
	t.Parallel()
	dir := openFolder(t)
	folder, local := filepath.Join(dir, "folder"), filepath.Join(dir, "local")
	socket := filepath.Join(folder, "s")
	check(t, os.Mkdir(folder, 0o755))
	cachetest.StartServer(t, "-s", socket, "-a", "770", "--local", local)
	compare := func(situation string) {
		t.Helper()
		socketErr := asGuest(func() error {
			conn, err := net.Dial("unix", socket)
			if err != nil {
				return err
			}
			return conn.Close()
		})
		if ringErr := guestEnters(cache.Connect, local); (ringErr == nil) != (socketErr == nil) {
			t.Errorf("%s:\nsocket: %v\n  ring: %v", situation, socketErr, ringErr)
		}
	}
	for _, path := range []string{socket, folder} {
		for _, owner := range [][2]int{{guestUser, 0}, {0, guestGroup}, {0, guestsOtherGroup}, {0, 0}} {
			for _, mode := range []os.FileMode{0o700, 0o070, 0o007, 0o077, 0o707, 0o770, 0o555, 0o666, 0o777} {
				check(t, errors.Join(os.Chown(path, owner[0], owner[1]), os.Chmod(path, mode)))
				compare(fmt.Sprintf("%s of %v with mode %o", path, owner, mode))
			}
		}
	}
	if err := unix.Setxattr(folder, "system.posix_acl_access", []byte(denyGuest), 0); !errors.Is(err, unix.ENOTSUP) {
		check(t, err)
		compare("an access control list")
	}
}
