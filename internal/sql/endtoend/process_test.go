package endtoend

import (
	"bytes"
	"io"
	"net"
	"net/http"
	"os/exec"
	"regexp"
	"strconv"
	"sync"
	"syscall"
	"testing"

	"github.com/cloakroom/cloakroom/internal/sql/scratchpg"
)

// role is a cloakroom process.
type role struct {
	t         testing.TB
	arguments []string
	http      string
	command   *exec.Cmd
	log       bytes.Buffer
}

func startRole(t testing.TB, arguments ...string) *role {
	r := &role{t: t, http: freeAddress(t)}
	r.arguments = append(append([]string{"sql"}, arguments...), "--http", r.http)
	t.Cleanup(func() {
		if r.kill(); t.Failed() {
			t.Logf("%s:\n%s", arguments[0], &r.log)
		}
	})
	r.start()
	return r
}

func (r *role) start() {
	r.command = exec.Command(binary(r.t), r.arguments...)
	r.command.Stderr, r.command.SysProcAttr = &r.log, scratchpg.ChildAttributes(syscall.SIGKILL)
	must(r.t, r.command.Start())
}

func (r *role) signal(signal syscall.Signal) { must(r.t, r.command.Process.Signal(signal)) }

func (r *role) kill() {
	_ = r.command.Process.Kill()
	_ = r.command.Wait()
}

func (r *role) get(path string) string {
	response, err := (&http.Client{Timeout: patience}).Get("http://" + r.http + path)
	if err != nil {
		return ""
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return string(body)
}

func (r *role) awaitHealth() {
	r.t.Helper()
	eventually(r.t, r.arguments[1]+" is healthy", func() bool { return r.get("/healthz") == "ok\n" })
}

func (r *role) metric(name string) float64 {
	r.t.Helper()
	match := regexp.MustCompile(`(?m)^cloakroom_sql_` + name + ` (\S+)$`).FindStringSubmatch(r.get("/metrics"))
	if match == nil {
		r.t.Fatalf("there is no metric %s", name)
	}
	value, err := strconv.ParseFloat(match[1], 64)
	must(r.t, err)
	return value
}

// link is a TCP relay that keeps a copy of its traffic, and can be stalled.
type link struct {
	address string
	stall   sync.RWMutex
	mu      sync.Mutex
	traffic []byte
}

func newLink(t testing.TB, target string) *link {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	l := &link{address: listener.Addr().String()}
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", target)
			if err != nil {
				near.Close()
				continue
			}
			go l.relay(near, far)
			go l.relay(far, near)
		}
	}()
	return l
}

func (l *link) relay(to, from net.Conn) {
	defer to.Close()
	_, _ = io.Copy(to, io.TeeReader(from, l))
}

func (l *link) Write(data []byte) (int, error) {
	l.stall.RLock()
	defer l.stall.RUnlock()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.traffic = append(l.traffic, data...)
	return len(data), nil
}

func (l *link) saw(text string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return bytes.Contains(l.traffic, []byte(text))
}
