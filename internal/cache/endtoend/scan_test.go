package endtoend

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

func TestScan(t *testing.T) {
	t.Parallel()
	server := cachetest.StartServer(t, "--index", "tree", "-s", filepath.Join(t.TempDir(), "s"))
	var requests, numbered strings.Builder
	const count = 2500 // several pages
	for i := range count {
		fmt.Fprintf(&requests, "ms k%04d 0 q||", i*7%count)
		fmt.Fprintf(&numbered, "k%04d\n", i)
	}
	server.Dial().Expect(requests.String()+"ms YQpi 0 b q||ms z 0 q||ms gone 0 T-1 q||mn|", "MN|")

	for flags, want := range map[string]string{
		"":                        `a\x0ab` + "\n" + numbered.String() + "z\n",
		"--prefix k":              numbered.String(),
		"--prefix none":           "",
		"--from k0998 --to k1001": "k0998\nk0999\nk1000\n",
		"--from k2499":            "k2499\nz\n",
		"--from k0001 --to k0001": "",
	} {
		if got := cloakroom(t, 0, "cache scan --server "+server.Addr+" "+flags); got != want {
			t.Errorf("%q: got %d bytes, want %d: %.200q", flags, len(got), len(want), got)
		}
	}
}

func TestScanSaysWhatIsInItsWay(t *testing.T) {
	t.Parallel()
	expectText(t, cloakroom(t, 1, "cache scan --server "+cachetest.StartServer(t).Addr), "--index tree")
	expectText(t, cloakroom(t, 1, "cache scan --server "+cachetest.StartServer(t, "--index", "tree", "-X").Addr), "not allowed")

	server, arena := filledArena(t, "--index", "tree")
	scribble(t, arena)
	expectText(t, cloakroom(t, 3, "cache scan --server "+server.Addr), "incomplete", "integrity check failed")
}

func TestScanWithTLSAndAPassword(t *testing.T) {
	ours := cachetest.NewAuthority(t)
	files := identity(ours, ours)
	server := cachetest.StartServer(t, tlsFlags(files, "--index", "tree", "-o", "ssl_verify_mode=2", "-Y", cachetest.WriteFile(t, usersFile))...)
	dialTLS(t, server.Addr, files, 0).Expect(login+"ms found 0||", "STORED|HD|")

	scan := "cache scan --server " + server.Addr
	expectText(t, cloakroom(t, 1, scan), "--tls")
	expectText(t, cloakroom(t, 1, scan+" --tls-ca "+cachetest.NewAuthority(t).File), "unknown authority")
	scan += fmt.Sprintf(" --tls-ca %s --tls-cert %s --tls-key %s", files.CA, files.Chain, files.Key)
	expectText(t, cloakroom(t, 1, scan), "--user")
	t.Setenv("CLOAKROOM_PASSWORD", "wrong")
	expectText(t, cloakroom(t, 1, scan+" --user ann"), "authentication failure")
	expectText(t, cloakroom(t, 0, scan+" --user ann --password-file "+cachetest.WriteFile(t, "sesame\r\n")), "found\n")
	t.Setenv("CLOAKROOM_PASSWORD", "sesame")
	expectText(t, cloakroom(t, 0, scan+" --user ann"), "found\n")

	// An open server would take the credentials for an item.
	open := cachetest.StartServer(t, "--index", "tree")
	if got := cloakroom(t, 0, "cache scan --user ann --server "+open.Addr); got != "" {
		t.Errorf("the scan left %q", got)
	}
}
