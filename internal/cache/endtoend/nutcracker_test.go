package endtoend

import (
	"fmt"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

func startNutcracker(t *testing.T, servers []*cachetest.Server, eject bool) (socket string) {
	t.Helper()
	nutcracker := cachetest.Require(t, "nutcracker")
	dir := t.TempDir()
	socket = filepath.Join(dir, "s")
	config := "pool:\n  listen: " + socket + `
  distribution: ketama
  hash: md5
  auto_eject_hosts: ` + strconv.FormatBool(eject) + `
  server_failure_limit: 1
  server_retry_timeout: 600000
  servers:
`
	for i, server := range servers {
		config += fmt.Sprintf("    - %s:1 cache%d\n", server.Addr, i)
	}
	host, port, err := net.SplitHostPort(cachetest.FreeAddr(t))
	check(t, err)
	cachetest.Start(t, nutcracker, "-c", cachetest.WriteFile(t, config), "-o", dir+"/log", "-p", dir+"/pid", "-a", host, "-s", port)
	cachetest.Eventually(t, "nutcracker to listen", func() bool {
		conn, err := net.Dial("unix", socket)
		return err == nil && conn.Close() == nil
	})
	return socket
}

func countHits(c *cachetest.Client) (hits int) {
	for i := range itemCount {
		c.Send("get " + secretKey(i) + "|")
		if strings.HasPrefix(c.Line(), "VALUE "+secretKey(i)) {
			c.Expect("", secretValue(i)+"|END|")
			hits++
		}
	}
	return hits
}

func TestThreeServersBehindNutcracker(t *testing.T) {
	t.Parallel()
	servers := []*cachetest.Server{cachetest.StartServer(t), cachetest.StartServer(t), cachetest.StartServer(t)}
	c := cachetest.Dial(t, startNutcracker(t, servers, true))
	fill(c)
	if hits := countHits(c); hits != itemCount {
		t.Fatalf("%d hits of %d", hits, itemCount)
	}
	var lost int
	for _, server := range servers {
		if lost, _ = strconv.Atoi(server.Dial().Stats("")["curr_items"]); lost == 0 {
			t.Fatal("a server has no share of the keys")
		}
	}

	servers[2].Stop(syscall.SIGKILL)
	if hits := countHits(c); hits != itemCount-lost {
		t.Errorf("%d hits of %d, after losing %d", hits, itemCount, lost)
	}
	fill(c)
	if hits := countHits(c); hits != itemCount {
		t.Errorf("%d hits of %d on the other two", hits, itemCount)
	}
}
