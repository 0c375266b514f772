package sftpfs

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"testing"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
)

const secret = "what lies outside"

func stream(packets ...packet) (all []byte) {
	for _, p := range packets {
		all = append(all, p.framed()...)
	}
	return all
}

// countPackets counts up to the first that is cut short or has an impossible length.
func countPackets(data []byte) (count int) {
	for ; len(data) >= 4; count++ {
		length := binary.BigEndian.Uint32(data)
		if length < 5 || length > maxPacket || int(length) > len(data)-4 {
			break
		}
		data = data[4+length:]
	}
	return count
}

// describe spells all below a directory but for one inode. Any change moves a ctime.
func (s *site) describe(ino, except uint64) string {
	if ino == except {
		return ""
	}
	n, err := s.fs.Stat(ino)
	must(s.t, err)
	text := fmt.Sprintf("%+v\n", n)
	if n.IsDir() {
		entries, err := s.fs.List(ino, 0, 1000)
		must(s.t, err)
		for _, e := range entries {
			text += e.Name + s.describe(e.Ino, except)
		}
	}
	return text
}

func requestSeeds() [][]byte {
	open := func(path string, flags uint32) packet { return begin(typeOpen).string(path).uint32(flags).uint32(0) }
	on := func(kind byte, name string) packet { return begin(kind).string(name) }
	extension := func(name string) packet { return on(typeExtended, name+"@openssh.com") }
	seeds := [][]byte{
		stream(open("file", openRead|openWrite|openCreate), on(typeWrite, "1").uint64(0).string("ab"), on(typeWrite, "1").uint64(2).string("cd"),
			on(typeRead, "1").uint64(1).uint32(1<<20), on(typeFsetstat, "1").uint32(hasSize).uint64(1<<62), on(typeFstat, "1"),
			extension("fsync").string("1"), on(typeClose, "1"), extension("statvfs").string("/")),
		stream(open("file", openRead), on(typeFsetstat, "1").uint32(hasMode).uint32(0), on(typeWrite, "1").uint64(0).string("ab")),
		stream(on(typeOpendir, ".."), on(typeReaddir, "1"), on(typeReaddir, "1"), on(typeRead, "1").uint64(0).uint32(1), on(typeRmdir, "/")),
		append(stream(begin(typeOpen), begin(99)), 0xff, 0xff, 0xff, 0xff),
	}
	for _, path := range []string{"file", "../secret", "up/secret", "/../secret"} {
		seeds = append(seeds, stream(open(path, openRead), on(typeRead, "1").uint64(0).uint32(100), on(typeLstat, path), on(typeRealpath, path),
			on(typeSymlink, path).string("link"), on(typeReadlink, "link"), on(typeSetstat, "link").uint32(hasTimes).uint32(1).uint32(2),
			extension("hardlink").string(path).string("hard"), open(path, openWrite|openTruncate|openAppend), on(typeMkdir, "d").uint32(0),
			on(typeRename, path).string("d/moved"), extension("posix-rename").string("hard").string(path), on(typeRemove, path)))
	}
	return seeds
}

func FuzzRequests(f *testing.F) {
	for _, seed := range requestSeeds() {
		f.Add(seed, false)
		f.Add(seed, true)
	}
	f.Fuzz(func(t *testing.T, requests []byte, readOnly bool) {
		s := newSite(t)
		must(t, s.admin.Mkdir("home"))
		must(t, s.admin.Symlink("..", "home/up"))
		must(t, put(s.admin, "secret", secret))
		must(t, put(s.admin, "home/file", "inside"))
		folder, err := OpenFolder(s.fs, nil, "/home", readOnly)
		must(t, err)
		mayChange := folder.top
		if readOnly {
			mayChange = 0
		}
		before := s.describe(rows.RootIno, mayChange)

		sent := slices.Concat(stream((&request{id: version}).reply(typeInit)), requests)
		var replies bytes.Buffer
		_ = folder.Serve(struct { // it may hang up, at a packet that is not counted
			io.Reader
			io.Writer
		}{bytes.NewReader(sent), &replies}, nil)

		if asked, answered := countPackets(sent), countPackets(replies.Bytes()); asked != answered {
			t.Errorf("%d requests got %d replies", asked, answered)
		}
		if bytes.Contains(replies.Bytes(), []byte(secret)) && !bytes.Contains(requests, []byte(secret[:4])) {
			t.Error("a file outside the folder was read")
		}
		if after := s.describe(rows.RootIno, mayChange); after != before {
			t.Errorf("from\n%s\nto\n%s", before, after)
		}
	})
}
