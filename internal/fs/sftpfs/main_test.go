package sftpfs

import (
	"encoding/binary"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"github.com/pkg/sftp"

	"github.com/cloakroom/cloakroom/internal/fs/fstest"
	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

var must = fstest.Must

// site is a volume that commits only when asked. Its admin sees all of it, as root.
type site struct {
	t       *testing.T
	state   string
	options volume.Options
	store   *fstest.Memory
	fs      *vfs.FS
	admin   *sftp.Client
}

func newSite(t *testing.T) *site {
	s := &site{t: t, state: t.TempDir(), store: fstest.NewMemory(nil)}
	s.options = volume.Options{CommitEvery: time.Hour, Reserve: 4096, OpenStore: func(string) (store.Store, error) { return s.store, nil }}
	must(t, vfs.Create(t.Context(), s.state, "memory", s.options))
	s.open()
	t.Cleanup(func() { _ = s.fs.Abort() })
	return s
}

func (s *site) open() {
	var err error
	s.fs, err = vfs.Open(s.t.Context(), s.state, s.options)
	must(s.t, err)
	s.arrange("/", 0, 0o755)
	s.admin = s.client("/", false)
}

func (s *site) crash() {
	must(s.t, s.fs.Abort())
	s.open()
}

// arrange sets an owner and a mode, as a local user could.
func (s *site) arrange(path string, owner, mode uint32) rows.Inode {
	at, err := (&Folder{fs: s.fs, top: rows.RootIno}).existing(path, keepLink)
	must(s.t, err)
	n, err := s.fs.SetAttr(nil, at.inode.Ino, vfs.Change{UID: &owner, GID: &owner, Mode: &mode})
	must(s.t, err)
	return n
}

func (s *site) connect(path string, readOnly bool) net.Conn {
	folder, err := OpenFolder(s.fs, nil, path, readOnly)
	must(s.t, err)
	near, far := net.Pipe()
	go func() {
		defer far.Close()
		_ = folder.Serve(far, nil)
	}()
	s.t.Cleanup(func() { near.Close() })
	must(s.t, near.SetDeadline(time.Now().Add(time.Minute)))
	return near
}

func (s *site) client(path string, readOnly bool) *sftp.Client {
	conn := s.connect(path, readOnly)
	c, err := sftp.NewClientPipe(conn, conn)
	must(s.t, err)
	return c
}

func put(c *sftp.Client, path, content string) error {
	file, err := c.Create(path)
	if err != nil {
		return err
	}
	if _, err := file.Write([]byte(content)); err != nil {
		return err
	}
	return file.Close()
}

func get(c *sftp.Client, path string) (string, error) {
	file, err := c.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	content, err := io.ReadAll(file)
	return string(content), err
}

func expect(t *testing.T, c *sftp.Client, path, want string) {
	t.Helper()
	if got, err := get(c, path); err != nil || got != want {
		t.Fatalf("%s has %.40q, want %.40q: %v", path, got, want, err)
	}
}

func modeOf(t *testing.T, c *sftp.Client, path string) os.FileMode {
	t.Helper()
	info, err := c.Lstat(path)
	must(t, err)
	return info.Mode()
}

// wire is a client that sends packets as it is told.
type wire struct {
	t    *testing.T
	conn net.Conn
}

func (s *site) wire() wire {
	w := wire{s.t, s.connect("/", false)}
	w.ask((&request{id: version}).reply(typeInit))
	return w
}

func begin(kind byte) packet { return (&request{}).reply(kind) }

func (w wire) send(packets ...packet) {
	var all []byte
	for _, p := range packets {
		all = append(all, p.framed()...)
	}
	go func() { _, _ = w.conn.Write(all) }()
}

func (w wire) receive() (kind byte, r *request) {
	var length uint32
	must(w.t, binary.Read(w.conn, binary.BigEndian, &length))
	body := make([]byte, length)
	_, err := io.ReadFull(w.conn, body)
	must(w.t, err)
	return body[0], &request{id: binary.BigEndian.Uint32(body[1:]), rest: body[5:]}
}

func (w wire) ask(p packet) (byte, *request) {
	w.send(p)
	return w.receive()
}

func (w wire) open(path string, flags uint32) string {
	kind, r := w.ask(begin(typeOpen).string(path).uint32(flags).uint32(0))
	if kind != typeHandle {
		w.t.Fatalf("opening %s: %q", path, r.rest)
	}
	return r.string()
}

func (w wire) expectStatus(p packet, want uint32) {
	w.t.Helper()
	if kind, r := w.ask(p); kind != typeStatus || r.uint32() != want {
		w.t.Fatalf("%q gave a packet of type %d with %q, want the status %d", p[4:], kind, r.rest, want)
	}
}
