package endtoend

import (
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

func asMemcached(t *testing.T) string {
	t.Helper()
	link := filepath.Join(t.TempDir(), "memcached")
	check(t, os.Symlink(cachetest.Binary(t), link))
	return link
}

// startDaemon returns once the parent has exited with 0.
func startDaemon(t *testing.T, pidFile, line string) (addr string, child *os.Process) {
	t.Helper()
	parent := cachetest.Start(t, asMemcached(t), strings.Fields(line+" -P "+pidFile)...)
	if code := parent.Wait(); code != 0 {
		t.Fatalf("exit code %d", code)
	}
	pid, err := strconv.Atoi(strings.TrimSpace(readFile(t, pidFile)))
	check(t, err)
	child, err = os.FindProcess(pid)
	check(t, err)
	t.Cleanup(func() { _ = child.Kill() })
	return parent.AwaitServing().Addr, child
}

func stopDaemon(t *testing.T, child *os.Process, pidFile string) {
	t.Helper()
	check(t, child.Signal(syscall.SIGTERM))
	cachetest.Eventually(t, "the pid file to be given up", func() bool {
		content, _ := os.ReadFile(pidFile)
		return len(content) == 0
	})
}

func TestDaemon(t *testing.T) {
	t.Parallel()
	pidFile := filepath.Join(t.TempDir(), "pid")
	addr, child := startDaemon(t, pidFile, "-d -m 64 -p -1 -l 127.0.0.1 -U 0")
	cachetest.Dial(t, addr).ExpectStats("", map[string]string{"pid": strconv.Itoa(child.Pid)})
	if group, err := syscall.Getpgid(child.Pid); err != nil || group != child.Pid {
		t.Errorf("it is in process group %d, %v", group, err)
	}

	output := run(t, 1, asMemcached(t), "-d", "-l", addr, "-P", pidFile)
	if strings.Count(output, "\n") != 1 || readFile(t, pidFile) != fmt.Sprintln(child.Pid) {
		t.Errorf("a second start left %q, and said:\n%s", readFile(t, pidFile), output)
	}
	expectText(t, output, "already in use")
	stopDaemon(t, child, pidFile)
}

// homeOf returns a folder that belongs to the user.
func homeOf(t *testing.T, name string) (dir string, account *user.User) {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("only root can become another user")
	}
	account, err := user.Lookup(name)
	check(t, err)
	uid, _ := strconv.Atoi(account.Uid)
	dir = t.TempDir()
	check(t, os.Chmod(filepath.Dir(dir), 0o755))
	check(t, os.Chown(dir, uid, -1))
	return dir, account
}

func TestDaemonGivesUpRoot(t *testing.T) {
	t.Parallel()
	dir, account := homeOf(t, "nobody")
	// The users and the pid file are root's alone.
	pidFile := filepath.Join(t.TempDir(), "pid")
	line := fmt.Sprintf("-d -u nobody -Y %s -s %s/s --arena %[2]s/arena --state %[2]s/state", cachetest.WriteFile(t, usersFile), dir)
	addr, child := startDaemon(t, pidFile, line)
	cachetest.Dial(t, addr).Expect(login+"ms a 1|1|", "STORED|HD|")

	threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", child.Pid))
	if err != nil || len(threads) < 2 {
		t.Fatalf("threads: %v, %v", threads, err)
	}
	unprivileged := regexp.MustCompile(`(?s)Uid:(\t` + account.Uid + `){4}\nGid:(\t` + account.Gid + `){4}\n.*Groups:\s*\n.*CapPrm:\t0+\n`)
	for _, thread := range threads {
		if status := readFile(t, thread); !unprivileged.MatchString(status) {
			t.Fatalf("a thread is privileged:\n%s", status)
		}
	}
	for _, name := range []string{"s", "arena", "state"} {
		info, err := os.Stat(filepath.Join(dir, name))
		check(t, err)
		if owner := fmt.Sprint(info.Sys().(*syscall.Stat_t).Uid); owner != account.Uid {
			t.Errorf("%s belongs to %s", name, owner)
		}
	}

	stopDaemon(t, child, pidFile)
	addr, _ = startDaemon(t, pidFile, line)
	cachetest.Dial(t, addr).Expect(login+"mg a v|", "STORED|VA 1|1|")
}

func TestFilesMustSuitTheUserAtTheStart(t *testing.T) {
	t.Parallel()
	dir, _ := homeOf(t, "nobody")
	roots := t.TempDir()
	const serve = "cache serve -p -1 -u nobody --arena "
	expectText(t, cloakroom(t, 1, serve+roots+"/arena"), roots, "the user nobody needs access")
	expectText(t, cloakroom(t, 1, serve+dir+"/arena --state "+roots), roots, "another user")
	expectText(t, cloakroom(t, 1, "cache serve -p -1 -u no-such-user"), "unknown user no-such-user")
}

func TestHelmChartsLine(t *testing.T) {
	t.Parallel()
	server := cachetest.Start(t, asMemcached(t), "-m 128", "--extended=modern,track_sizes", "-I 2m", "-f 1.1", "-v", "-A", "-p -1").AwaitServing()
	c := server.Dial()
	c.ExpectStats("settings", map[string]string{"maxbytes": "134217728", "item_size_max": "2097152", "verbosity": "1"})
	expectText(t, server.Log(), `options="-f, -o modern, -o track_sizes"`)
	c.Send("shutdown|")
	if code, notices := server.Wait(), strings.Count(server.Log(), "ignoring"); code != 0 || notices != 1 {
		t.Errorf("exit code %d, and %d notices", code, notices)
	}
}
