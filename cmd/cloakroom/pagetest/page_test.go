//go:build linux

package pagetest

import (
	"crypto/ed25519"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/pkg/sftp"
	"golang.org/x/crypto/ssh"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

// hostile is short enough for a name in PostgreSQL.
const hostile = `<img src=x onerror=alert(1)></code><script>`

func TestMain(m *testing.M) { cachetest.Main(m) }

func TestPages(t *testing.T) {
	cachetest.Binary(t)
	b := startBrowser(t)
	// They mostly wait for the page's next reading, so all run at once, whatever the number of cores.
	var running sync.WaitGroup
	for name, test := range map[string]func(*testing.T, *browser){"cache": testCache, "hang": testHang, "fs": testVolume, "sql": testSQL} {
		running.Go(func() { t.Run(name, func(t *testing.T) { test(t, b) }) })
	}
	running.Wait()
}

func start(t *testing.T, args ...string) *cachetest.Process {
	return cachetest.Start(t, cachetest.Binary(t), args...)
}

func run(t *testing.T, exitCode int, args ...string) {
	t.Helper()
	if p := start(t, args...); p.Wait() != exitCode {
		t.Fatalf("%s: %s", args, p.Log())
	}
}

func testCache(t *testing.T, b *browser) {
	web, arena := cachetest.FreeAddr(t), filepath.Join(t.TempDir(), "arena")
	server := cachetest.StartServer(t, "--http", web, "-m", "8", "--arena", arena)
	c, page := server.Dial(), b.open(t, web)
	c.Set("secret-key", "secret")
	page.await("Cloakroom cache", "Healthy", "Integrity alarms 0", `Trusted memory [1-9]\S* [KM]iB Of 2 MiB`, "Items 1 ")

	// The ratio of the last second must part from that since the start.
	page.awaitWhile(func() { c.Expect("mg absent|", "EN|") }, "Hit ratio 0% 0% overall", `Reads [1-9]\d*/s`, "Writes 0/s 1 in all")
	page.awaitWhile(func() { c.Expect("mg secret-key|", "HD|") }, `Hit ratio 100% \d\d?(\.\d)?% overall`)
	page.inspect("cache")
	page.lacks("secret")

	must(t, os.Truncate(arena, 0))
	c.Expect("get secret-key|", "SERVER_ERROR integrity check failed|")
	page.await("Integrity alarm Data on the untrusted side", "Integrity alarms [1-9]")

	server.Stop(syscall.SIGKILL)
	page.await("No answer", "does not answer. What you see is from")
	page.inspect("silent")
	cachetest.StartServer(t, "--http", web)
	page.await("Healthy Hit ratio", "Integrity alarms 0", "Items 0 ")

	for _, attempt := range []string{`document.body.innerHTML = "<b>"`, `document.createElement("script").text = "1"`} {
		if outcome := page.eval(attempt); !strings.Contains(outcome, "Trusted") {
			t.Errorf("the policy allows %s: %s", attempt, outcome)
		}
	}
}

func testHang(t *testing.T, b *browser) {
	web := cachetest.FreeAddr(t)
	server := cachetest.StartServer(t, "--http", web)
	page := b.open(t, web)
	page.await("Healthy")
	server.Signal(syscall.SIGSTOP)
	defer server.Signal(syscall.SIGCONT)
	page.await("No answer")
}

func testVolume(t *testing.T, b *browser) {
	web, door := cachetest.FreeAddr(t), cachetest.FreeAddr(t)
	store, state := filepath.Join(t.TempDir(), "store"), filepath.Join(t.TempDir(), "state")
	key, err := ssh.NewSignerFromKey(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))
	must(t, err)
	keys := cachetest.WriteFile(t, string(ssh.MarshalAuthorizedKey(key.PublicKey())))
	run(t, 0, "fs", "init", store, "--state", state, "--parity", "2m")
	start(t, "fs", "serve", "--state", state, "--http", web, "--sftp", door, "--authorized-keys", keys).AwaitLog("serving")
	page := b.open(t, web)
	page.await("Cloakroom fs", "Healthy", "Last audit none yet", "Parity sound It rebuilds a loss of 1(.0)? MiB", "Upload backlog 0 B Of 96 MiB")

	conn, err := ssh.Dial("tcp", door, &ssh.ClientConfig{Auth: []ssh.AuthMethod{ssh.PublicKeys(key)}, HostKeyCallback: ssh.InsecureIgnoreHostKey()})
	must(t, err)
	defer conn.Close()
	client, err := sftp.NewClient(conn)
	must(t, err)
	file, err := client.Create("secret <img src=x>")
	must(t, err)
	_, err = file.WriteAt([]byte(strings.Repeat("secret!\n", 1<<17)), 0)
	must(t, err)
	must(t, file.Sync())
	run(t, 0, "fs", "audit", "--state", state)
	page.awaitWhile(func() {
		_, err := io.Copy(io.Discard, io.NewSectionReader(file, 0, 1<<18))
		must(t, err)
	}, "Hit ratio 100% ", `Read [1-9]\S* [KM]iB/s`, "Written 0 B/s 1 MiB in all", `Last audit passed \d+ s ago. With probability`, `Trusted memory [3-9]\S* MiB Of 194 MiB`)
	page.inspect("fs")

	packs, err := filepath.Glob(filepath.Join(store, "packs", "*", "*"))
	must(t, err)
	for _, pack := range packs {
		must(t, os.Truncate(pack, 0))
	}
	run(t, 3, "fs", "audit", "--state", state)
	page.await("Integrity alarms [1-9]", "Last audit damaged")
	page.inspect("fs-damaged")
	page.lacks("secret", "<img")
}
