//go:build linux

package pagetest

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

// patience only bounds a test that would otherwise hang.
const patience = 45 * time.Second

// reboundName is the only name that the browser can resolve, and leads to loopback.
const reboundName = "rebound.test"

type object = map[string]any

// browser speaks the DevTools protocol over a pair of pipes, so it opens no port.
type browser struct {
	mu                 sync.Mutex
	requests, incoming *os.File
	replies            *bufio.Reader
	lastID             int
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func startBrowser(t *testing.T) *browser {
	command := exec.Command(cachetest.Require(t, "chromium"), "--headless", "--remote-debugging-pipe", "--user-data-dir="+t.TempDir(),
		"--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run", "--disable-extensions",
		"--disable-background-networking", "--disable-component-update", "--no-proxy-server",
		"--host-resolver-rules=MAP "+reboundName+" 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
		"--disable-background-timer-throttling", "--disable-renderer-backgrounding")
	itsInput, requests, err := os.Pipe()
	must(t, err)
	incoming, itsOutput, err := os.Pipe()
	must(t, err)
	command.Env = append(os.Environ(), "HOME="+t.TempDir())
	command.ExtraFiles, command.SysProcAttr = []*os.File{itsInput, itsOutput}, &syscall.SysProcAttr{Setpgid: true}
	must(t, errors.Join(command.Start(), itsInput.Close(), itsOutput.Close()))
	t.Cleanup(func() {
		_ = syscall.Kill(-command.Process.Pid, syscall.SIGKILL) // the group has its helpers
		_ = command.Wait()
		must(t, errors.Join(requests.Close(), incoming.Close()))
	})
	return &browser{requests: requests, incoming: incoming, replies: bufio.NewReader(incoming)}
}

// call passes over events. The session is empty for the browser itself.
func (b *browser) call(session, method string, params object, result any) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.lastID++
	request, err := json.Marshal(object{"id": b.lastID, "sessionId": session, "method": method, "params": params})
	if err == nil {
		_, err = b.requests.Write(append(request, 0))
	}
	for err = errors.Join(err, b.incoming.SetReadDeadline(time.Now().Add(patience))); err == nil; {
		var reply struct {
			ID            int
			Result, Error json.RawMessage
		}
		var message []byte
		if message, err = b.replies.ReadBytes(0); err == nil {
			err = json.Unmarshal(message[:len(message)-1], &reply)
		}
		if reply.ID == b.lastID && reply.Error != nil {
			err = errors.New(string(reply.Error))
		} else if reply.ID == b.lastID {
			return json.Unmarshal(reply.Result, result)
		}
	}
	return fmt.Errorf("%s: %w", method, err)
}
