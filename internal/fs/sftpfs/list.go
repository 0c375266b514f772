package sftpfs

import (
	"fmt"
	"io/fs"
	"syscall"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
)

// listBatch entries with the longest names fit in the 128 KiB that sshfs takes.
const listBatch = 192

// listing ends at the entry that was newest when it began, as the mount's do.
type listing struct {
	after, last uint64
	begun       bool
}

type entry struct {
	name  string
	inode rows.Inode
}

func (s *session) openDir(r *request, path string) (packet, error) {
	at, err := s.existing(path, followLink)
	switch {
	case err != nil:
		return nil, err
	case !at.inode.IsDir():
		return nil, syscall.ENOTDIR
	case s.permit(at.inode, mayRead|maySearch) != nil:
		return nil, syscall.EACCES
	case len(s.handles) >= maxHandles:
		return nil, syscall.EMFILE
	}
	return s.hand(r, &handle{ino: at.inode.Ino, listing: &listing{last: at.inode.LastCookie}}), nil
}

func (s *session) list(r *request, h *handle) (packet, error) {
	if h.listing == nil {
		return nil, syscall.EBADF
	}
	entries, next, err := s.nextEntries(h.ino, *h.listing)
	if err != nil {
		return nil, err
	} else if len(entries) == 0 {
		return nil, errEOF
	}
	*h.listing = next
	p := r.reply(typeName).uint32(uint32(len(entries)))
	for _, e := range entries {
		p = p.string(e.name).string(e.long()).attributes(e.inode)
	}
	return p, nil
}

func (s *session) nextEntries(dir uint64, l listing) (entries []entry, next listing, err error) {
	if !l.begun {
		n, err := s.fs.Stat(dir)
		if err != nil {
			return nil, l, err
		}
		entries, l.begun = []entry{{".", n}, {"..", n}}, true // the real parent may not be the client's to see
	}
	for more := true; more; more = len(entries) == 0 {
		found, err := s.fs.List(dir, l.after, listBatch)
		if err != nil || len(found) == 0 {
			return entries, l, err
		}
		for _, e := range found {
			if e.Cookie > l.last {
				return entries, l, nil
			}
			if n, err := s.fs.Stat(e.Ino); err == nil {
				entries = append(entries, entry{e.Name, n})
			} else if !is(err, syscall.ENOENT) {
				return nil, l, err
			}
			l.after = e.Cookie
		}
	}
	return entries, l, nil
}

// long is the line of "ls -l", which sftp shows as it is.
func (e entry) long() string {
	const typeLetters = "?pc?d?b?-?l?s???"
	n := e.inode
	layout, modified := "Jan _2 15:04", time.Unix(int64(n.Mtime.Sec), 0)
	if time.Since(modified).Abs() > 182*24*time.Hour {
		layout = "Jan _2  2006"
	}
	return fmt.Sprintf("%c%s %4d %-8d %-8d %8d %s %s", typeLetters[n.Type()>>12], fs.FileMode(n.Mode & 0o777).String()[1:],
		n.Links, n.UID, n.GID, n.Size, modified.Format(layout), e.name)
}
