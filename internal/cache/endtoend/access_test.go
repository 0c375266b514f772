package endtoend

import (
	"crypto/tls"
	"io"
	"os"
	"syscall"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
	"github.com/cloakroom/cloakroom/internal/cache/certs"
)

const (
	usersFile = "ann:sesame\n"
	login     = "set auth 0 0 10|ann sesame|"
)

func TestUsersAreReloadedOnHangup(t *testing.T) {
	t.Parallel()
	file := cachetest.WriteFile(t, usersFile)
	server := cachetest.StartServer(t, "-vv", "-Y", file)
	c := server.Dial()
	c.Expect("get a|"+login+"get a|", "CLIENT_ERROR unauthenticated|STORED|END|")

	check(t, os.WriteFile(file, []byte("sesame"), 0o600))
	server.Signal(syscall.SIGHUP)
	server.AwaitLog("kept the old users.*line 1")
	server.Dial().Expect(login, "STORED|")

	check(t, os.WriteFile(file, []byte("ann:barley"), 0o600))
	server.Signal(syscall.SIGHUP)
	server.AwaitLog("reloaded the users")
	server.Dial().Expect(login+"set auth 0 0 10|ann barley|", "CLIENT_ERROR authentication failure|STORED|")
	c.Expect("mn|", "MN|")
	expectNoText(t, server.Log(), "sesame", "barley")
}

func identity(holder, trusted *cachetest.Authority) certs.Files {
	chain, key := holder.Issue()
	return certs.Files{Chain: chain, Key: key, CA: trusted.File}
}

func tlsFlags(own certs.Files, more ...string) []string {
	return append(more, "-Z", "-o", "ssl_chain_cert="+own.Chain+",ssl_key="+own.Key+",ssl_ca_cert="+own.CA)
}

func dialTLS(t *testing.T, addr string, files certs.Files, maxVersion uint16) *cachetest.Client {
	t.Helper()
	config, err := files.Client()
	check(t, err)
	config.ServerName, config.MinVersion, config.MaxVersion = "127.0.0.1", tls.VersionTLS10, maxVersion
	return cachetest.NewClient(t, tls.Client(cachetest.Dial(t, addr).Conn, config))
}

func isServed(c *cachetest.Client) bool {
	_, _ = io.WriteString(c, "mn\r\nquit\r\n") // a failure shows in the reply
	return c.Rest() == "MN|"
}

func TestClientCertificates(t *testing.T) {
	t.Parallel()
	ours := cachetest.NewAuthority(t)
	clients := [3]certs.Files{{CA: ours.File}, identity(cachetest.NewAuthority(t), ours), identity(ours, ours)}
	for mode, want := range map[string][3]bool{
		"0": {true, true, true}, "1": {true, false, true}, "2": {false, false, true}, "3": {false, false, true},
	} {
		server := cachetest.StartServer(t, tlsFlags(identity(ours, ours), "-o", "ssl_verify_mode="+mode)...)
		for i, name := range []string{"no", "a foreign", "a good"} {
			for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
				if got := isServed(dialTLS(t, server.Addr, clients[i], version)); got != want[i] {
					t.Errorf("mode %s, %s certificate, %s: served=%v", mode, name, tls.VersionName(version), got)
				}
			}
		}
	}
}

func TestOldTLSIsRefused(t *testing.T) {
	t.Parallel()
	ours := cachetest.NewAuthority(t)
	files := identity(ours, ours)
	for option, tooOld := range map[string]uint16{"ssl_keyformat=PEM": tls.VersionTLS11, "ssl_min_version=3": tls.VersionTLS12} {
		addr := cachetest.StartServer(t, tlsFlags(files, "-o", option)...).Addr
		if isServed(dialTLS(t, addr, files, tooOld)) || !isServed(dialTLS(t, addr, files, tooOld+1)) {
			t.Errorf("%s: the oldest version is not %s", option, tls.VersionName(tooOld+1))
		}
	}
}

func TestPlainListenerAndNewCertificates(t *testing.T) {
	t.Parallel()
	old, renewed := cachetest.NewAuthority(t), cachetest.NewAuthority(t)
	files := identity(old, old)
	server := cachetest.StartServer(t, tlsFlags(files, "-v", "-l", "127.0.0.1", "-l", "notls:127.0.0.1:0")...)
	if isServed(server.Dial()) {
		t.Error("the TLS port serves plain text")
	}
	server.AwaitLog("a TLS handshake failed")
	secure, plain := dialTLS(t, server.Addr, files, 0), cachetest.Dial(t, server.Addrs[1])
	secure.Set("a", "1")
	plain.Expect("mg a v|", "VA 1|1|")

	chain, key := renewed.Issue()
	check(t, os.Rename(chain, files.Chain))
	plain.Send("refresh_certs|")
	expectText(t, plain.Line(), "SERVER_ERROR cannot use the certificate")
	dialTLS(t, server.Addr, certs.Files{CA: old.File}, 0).Expect("mn|", "MN|")
	check(t, os.Rename(key, files.Key))
	secure.Expect("refresh_certs|mn|", "OK|MN|")
	dialTLS(t, server.Addr, certs.Files{CA: renewed.File}, 0).Expect("mn|", "MN|")
}

func TestExitOnTamperAnswersOverTLS(t *testing.T) {
	t.Parallel()
	ours := cachetest.NewAuthority(t)
	files := identity(ours, ours)
	server, arena := filledArena(t, tlsFlags(files, "--on-tamper", "exit", "-l", "notls:127.0.0.1,127.0.0.1")...)
	scribble(t, arena)
	dialTLS(t, server.Addrs[1], files, 0).Expect("get "+secretKey(0)+"|", tamperLine)
	if code := server.Wait(); code != 3 {
		t.Errorf("exit code %d", code)
	}
}
