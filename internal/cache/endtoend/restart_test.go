package endtoend

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

// install is a server's files, which outlast it.
type install struct {
	t            *testing.T
	arena, state string
}

func newInstall(t *testing.T) install {
	dir := t.TempDir()
	return install{t, filepath.Join(dir, "arena"), filepath.Join(dir, "state")}
}

func (i install) start(args ...string) *cachetest.Server {
	i.t.Helper()
	return cachetest.StartServer(i.t, append([]string{"-m", "8", "--arena", i.arena, "--state", i.state}, args...)...)
}

func (i install) fillAndStop(signal os.Signal) {
	i.t.Helper()
	server := i.start()
	fill(server.Dial())
	server.Stop(signal)
}

func (i install) expectEmptyStart(reason string, args ...string) {
	i.t.Helper()
	server := i.start(args...)
	server.AwaitLog(`msg="starting empty" reason=.*` + reason)
	if misses, alarms := readAll(i.t, server.Dial()); misses != itemCount {
		i.t.Errorf("%d misses of %d, and %d alarms", misses, itemCount, alarms)
	}
}

func TestWarmRestart(t *testing.T) {
	t.Parallel()
	for _, index := range []string{"hash", "tree"} {
		files := newInstall(t)
		server := files.start("--index", index)
		c := server.Dial()
		fill(c)
		c.Send("ms a 1 F7 T10000 c|1|")
		withCAS := c.Line()
		for _, signal := range []os.Signal{syscall.SIGTERM, syscall.SIGINT, syscall.SIGUSR1} {
			if code := server.Stop(signal); code != 0 {
				t.Fatalf("%v: exit code %d", signal, code)
			}
			server = files.start("--index", index)
			expectText(t, server.Log(), "restored the items")
			c = server.Dial()
			if misses, alarms := readAll(t, c); misses+alarms > 0 {
				t.Fatalf("%v: %d misses and %d alarms", signal, misses, alarms)
			}
			c.Expect("mg a c|mg a f|mg a t|", withCAS+"HD f7|")
			expectNoText(t, c.Line(), "t-1")
		}
	}
}

func TestCrashStartsEmpty(t *testing.T) {
	t.Parallel()
	files := newInstall(t)
	files.fillAndStop(syscall.SIGTERM)
	files.fillAndStop(syscall.SIGKILL)
	files.expectEmptyStart("crashed")
}

func TestOtherSettingsStartEmpty(t *testing.T) {
	t.Parallel()
	files := newInstall(t)
	files.fillAndStop(syscall.SIGTERM)
	files.expectEmptyStart("settings", "--index", "tree")
}

func TestOlderArenaIsNotServed(t *testing.T) {
	t.Parallel()
	files := newInstall(t)
	files.fillAndStop(syscall.SIGTERM)
	older := readFile(t, files.arena)
	server := files.start()
	server.Dial().Set(secretKey(0), "newer")
	server.Stop(syscall.SIGTERM)
	overwrite(t, files.arena, []byte(older))
	files.expectEmptyStart("arena")
}

func TestExitOnTamperSavesNothing(t *testing.T) {
	t.Parallel()
	files := newInstall(t)
	server := files.start("--on-tamper", "exit")
	c := server.Dial()
	fill(c)
	scribble(t, files.arena)
	c.Expect("get "+secretKey(0)+"|", tamperLine)
	if code := server.Wait(); code != 3 {
		t.Errorf("exit code %d", code)
	}
	files.expectEmptyStart("without saving")
}

func TestFailedStartKeepsTheState(t *testing.T) {
	t.Parallel()
	files := newInstall(t)
	files.fillAndStop(syscall.SIGTERM)
	cloakroom(t, 1, "cache serve -m 8 --arena "+files.arena+" --state "+files.state+" -l "+cachetest.StartServer(t).Addr)
	if misses, alarms := readAll(t, files.start().Dial()); misses+alarms > 0 {
		t.Errorf("%d misses and %d alarms", misses, alarms)
	}
}
