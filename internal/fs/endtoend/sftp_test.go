package endtoend

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/pkg/sftp"
	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/cloakroom/cloakroom/internal/bench/fsbench/rig"
	"github.com/cloakroom/cloakroom/internal/fs/fstest"
)

// remote is a site that serves SFTP, and a home folder for its client.
type remote struct {
	*site
	home, address string
	key           ssh.Signer
	hostKey       ssh.PublicKey
}

func newRemote(t *testing.T, options string) *remote {
	r := &remote{site: newSite(t), home: t.TempDir()}
	var err error
	r.key, err = rig.NewKey(r.home + "/id")
	must(t, err)
	must(t, os.WriteFile(r.home+"/keys", append([]byte(options+" "), ssh.MarshalAuthorizedKey(r.key.PublicKey())...), 0o600))
	return r
}

// start runs "serve" or "mount DIR".
func (r *remote) start(args ...string) *rig.Mount {
	m, err := rig.Start(r.t.Context(), r.command(append(args, "--sftp", "0", "--authorized-keys", r.home+"/keys")...), r.dir, "host_key=")
	must(r.t, err)
	r.t.Cleanup(m.Kill)
	r.address, r.hostKey, err = m.SFTP()
	must(r.t, err)
	must(r.t, os.WriteFile(r.home+"/known", []byte(knownhosts.Line([]string{r.address}, r.hostKey)+"\n"), 0o600))
	host, port, _ := net.SplitHostPort(r.address)
	must(r.t, os.WriteFile(r.home+"/config", fmt.Appendf(nil, "Host portal\nHostName %s\nPort %s\nIdentityFile %s/id\n"+
		"IdentitiesOnly yes\nIdentityAgent none\nUserKnownHostsFile %[3]s/known\nStrictHostKeyChecking yes\nBatchMode yes\n", host, port, r.home), 0o600))
	must(r.t, os.WriteFile(r.home+"/rclone.conf", fmt.Appendf(nil, "[portal]\ntype = sftp\nhost = %s\nport = %s\nuser = any\n"+
		"key_file = %s/id\nknown_hosts_file = %[3]s/known\n", host, port, r.home), 0o600))
	return m
}

// script runs in the client's home, with the mount point in $mount.
func (r *remote) script(text string) string {
	r.t.Helper()
	return r.shell(fmt.Sprintf("mount=$PWD; cd %q; export HOME=$PWD; %s", r.home, text))
}

func (r *remote) client() *sftp.Client {
	conn, err := ssh.Dial("tcp", r.address, &ssh.ClientConfig{Auth: []ssh.AuthMethod{ssh.PublicKeys(r.key)}, HostKeyCallback: ssh.FixedHostKey(r.hostKey)})
	must(r.t, err)
	r.t.Cleanup(func() { conn.Close() })
	c, err := sftp.NewClient(conn)
	must(r.t, err)
	return c
}

const sampleTree = `mkdir -p tree/sub/empty; head -c 3000001 /dev/urandom > tree/large; : > tree/void
	echo text > 'tree/sub/ü b'; chmod 640 tree/large; touch -d 2001-02-03 tree/large; `

func TestOpenSSHAndACrash(t *testing.T) {
	fstest.Need(t, "sftp", "scp", "ssh")
	r := newRemote(t, `folder="/team/ann"`)
	m := r.start("serve")
	hostKey := ssh.FingerprintSHA256(r.hostKey)
	expectText(t, r.script(sampleTree+`head -c 70000 tree/large > part
		printf '%s\n' 'put -pR tree' 'put part resumed' 'reput tree/large resumed' 'ln -s tree/void link' 'ln resumed hard' \
			'rename hard harder' 'mkdir gone' 'rmdir gone' 'df' 'cd ../..' 'pwd' 'ls -l tree' 'put -f part' | sftp -F config -b - portal
		ssh -F config portal true 2>&1 || echo no command`),
		"Remote working directory: /\n", "-rw-r-----    1 0        0         3000001 Feb  3  2001 large", "no command")
	m.Kill()

	m = r.start("serve")
	if ssh.FingerprintSHA256(r.hostKey) != hostKey {
		t.Error("the host key has changed")
	}
	r.script(`echo 'get -pR tree back' | sftp -F config -b - portal; diff -r tree back; scp -F config portal:harder .; cmp harder tree/large`)
	r.run(0, "check")
	must(t, m.Signal(syscall.SIGTERM))
	if code := m.Wait(); code != 0 {
		t.Errorf("exit code %d: %s", code, m.Log())
	}
}

func TestSSHFSAndRclone(t *testing.T) {
	fstest.Need(t, "sshfs", "rclone")
	r := newRemote(t, `folder="/ann"`)
	m := r.start("mount", r.dir)
	r.script(sampleTree + `mkdir far; sshfs -F "$PWD/config" portal:/ far; trap 'fusermount3 -uz "$HOME/far"' EXIT
		cp -a tree far/; sync far/tree/large; diff -r tree far/tree; diff -r tree "$mount/ann/tree"
		test "$(stat -c '%a %Y' tree/large)" = "$(stat -c '%a %Y' "$mount/ann/tree/large")"
		echo one > far/log; echo two >> far/log; mv far/log far/tree/void; ln -s tree/void far/link; df far
		test "$(cat "$mount/ann/link" | xargs)" = 'one two'
		echo local > "$mount/ann/local"; test "$(cat far/local)" = local; rm -r far/tree; test ! -e "$mount/ann/tree"`)
	r.script(`rclone() { command rclone --config rclone.conf --retries 1 --sftp-set-modtime "$@"; }
		rclone sync --create-empty-src-dirs tree portal:copy; diff -r tree "$mount/ann/copy"
		rm tree/void; echo more >> tree/large; rclone sync tree portal:copy; rclone check --download tree portal:copy
		rclone moveto portal:copy portal:moved; diff -r tree "$mount/ann/moved"; rclone about portal:`)
	r.finish(m)
}

func TestChangesShowAtOnceBothWays(t *testing.T) {
	r := newRemote(t, "")
	m := r.start("mount", r.dir)
	c := r.client()
	write := func(name string, flags int, text string) {
		file, err := c.OpenFile(name, os.O_WRONLY|os.O_CREATE|flags)
		must(t, err)
		_, err = file.Write([]byte(text))
		must(t, err) // and it stays open
	}
	// Each look also fills the kernel's caches for the next.
	look := func(want string) {
		t.Helper()
		got := r.shell(`for f in a b d/a; do if [ -e $f ]; then echo $f $(stat -c '%a %h %s' $f) $(tr "\0" . < $f); fi; done; stat -c %h .`)
		if got = strings.ReplaceAll(strings.TrimSpace(got), "\n", "; "); got != want {
			t.Fatalf("the mount shows %q, want %q", got, want)
		}
	}
	look("2")
	for _, step := range []struct {
		change func() error
		want   string
	}{
		{func() error { write("a", 0, "one"); return nil }, "a 644 1 3 one; 2"},
		{func() error { write("a", 0, "two"); return nil }, "a 644 1 3 two; 2"},
		{func() error { return errors.Join(c.Truncate("a", 1), c.Truncate("a", 3)) }, "a 644 1 3 t..; 2"},
		{func() error { write("a", os.O_TRUNC, "four"); return nil }, "a 644 1 4 four; 2"},
		{func() error { return c.Chmod("a", 0o600) }, "a 600 1 4 four; 2"},
		{func() error { return c.Mkdir("d") }, "a 600 1 4 four; 3"},
		{func() error { return c.Link("a", "d/a") }, "a 600 2 4 four; d/a 600 2 4 four; 3"},
		{func() error { write("b", 0, "new"); return c.PosixRename("b", "a") }, "a 644 1 3 new; d/a 600 1 4 four; 3"},
		{func() error { return c.Rename("d", "e") }, "a 644 1 3 new; 3"},
		{func() error { return c.Remove("a") }, "3"},
	} {
		must(t, step.change())
		look(step.want)
	}

	local, err := os.OpenFile(r.path("log"), os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o644)
	must(t, err)
	for range 2 {
		_, err = local.WriteString("local ")
		must(t, err)
		write("log", os.O_APPEND, "far ")
	}
	must(t, local.Close())
	far, err := c.Open("log")
	must(t, err)
	if got, err := io.ReadAll(far); string(got) != "local far local far " {
		t.Errorf("appends from both sides left %q: %v", got, err)
	}
	expectFile(t, r.path("log"), []byte("local far local far "))
	r.finish(m)
}

func TestSFTPFlags(t *testing.T) {
	r := newRemote(t, `command="ls"`)
	expectText(t, r.run(2, "serve"), "--sftp is required")
	expectText(t, r.run(2, "mount", r.dir, "--sftp", "0"), "--authorized-keys")
	expectText(t, r.run(1, "serve", "--sftp", "0", "--authorized-keys", r.home+"/keys"), `line 1: the option "command"`)
	expectText(t, r.run(1, "mount", r.dir, "--sftp", "0", "--authorized-keys", r.path("keys")), "under the mount point")
}

// Lookups and reads that are under way as a change comes must leave nothing stale behind.
func TestChangesShowWhileTheMountIsBusy(t *testing.T) {
	r := newRemote(t, "")
	m := r.start("mount", r.dir, "--sync", "local")
	c := r.client()
	var done atomic.Bool
	var readers sync.WaitGroup
	stop := func() { done.Store(true); readers.Wait() }
	defer stop()
	for range 3 {
		readers.Go(func() {
			for !done.Load() {
				_, _ = os.ReadFile(r.path("file"))
				_, _ = os.ReadDir(r.dir)
			}
		})
	}
	for i := range 40 {
		file, err := c.Create("new")
		must(t, errors.Join(err, c.PosixRename("new", "file")))
		for j := range 2 {
			want := noise(2*i+j, 5000*(j+1)+i)
			_, err = file.WriteAt(want, 0)
			must(t, err)
			expectFile(t, r.path("file"), want)
		}
		must(t, file.Close())
	}
	stop()
	r.finish(m)
}
