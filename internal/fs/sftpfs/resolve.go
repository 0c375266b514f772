package sftpfs

import (
	"strings"
	"syscall"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
)

const (
	maxPath = 4095
	// maxLinks is Linux's limit, and maxSteps bounds the work that links can add.
	maxLinks = 40
	maxSteps = 4096

	followLink = true
	keepLink   = false
)

// place is where a path leads. It has no dir or name if that is the client's
// top, or if the path ends in a dot or two.
type place struct {
	dir, inode rows.Inode
	name       string
	path       string
}

func (p place) exists() bool     { return p.inode.Ino != 0 }
func (p place) entry() vfs.Place { return vfs.Place{Dir: p.dir.Ino, Name: p.name} }

func split(path string) []string {
	return strings.FieldsFunc(path, func(r rune) bool { return r == '/' })
}

// resolve is the only way from a client's path to an inode. The last name may be
// missing. It only ever descends from the top: ".." retraces its own steps, and
// never asks for a directory's parent, so no link or rename can lead it out.
func (f *Folder) resolve(path string, followLast bool) (at place, err error) {
	if len(path) > maxPath {
		return place{}, syscall.ENAMETOOLONG
	}
	top, err := f.fs.Stat(f.top)
	if err != nil {
		return place{}, err
	}
	trail, ahead := []place{{inode: top}}, split(path)
	at = trail[0]
	for steps, links := 0, 0; len(ahead) > 0; steps++ {
		dir, name := trail[len(trail)-1], ahead[0]
		switch ahead = ahead[1:]; {
		case !dir.exists():
			return place{}, syscall.ENOENT
		case !dir.inode.IsDir():
			return place{}, syscall.ENOTDIR
		case steps == maxSteps || links > maxLinks:
			return place{}, syscall.ELOOP
		case f.permit(dir.inode, maySearch) != nil:
			return place{}, syscall.EACCES
		case name == "." || name == "..":
			if name == ".." && len(trail) > 1 {
				trail = trail[:len(trail)-1]
			}
			at = place{inode: trail[len(trail)-1].inode}
			continue
		}
		at = place{dir: dir.inode, name: name}
		if at.inode, err = f.peek(dir.inode.Ino, name); err != nil && !is(err, syscall.ENOENT) {
			return place{}, err
		}
		if at.inode.Type() != syscall.S_IFLNK || len(ahead) == 0 && !followLast {
			trail = append(trail, at)
			continue
		}
		target, err := f.fs.Readlink(at.inode.Ino)
		if err != nil {
			return place{}, err
		}
		if strings.HasPrefix(target, "/") {
			trail = trail[:1]
		}
		ahead, links, at = append(split(target), ahead...), links+1, place{inode: trail[len(trail)-1].inode}
	}
	at.path = spell(trail)
	return at, nil
}

func spell(trail []place) string {
	var names []string
	for _, step := range trail[1:] {
		names = append(names, step.name)
	}
	return "/" + strings.Join(names, "/")
}

// existing is resolve for a path that must lead somewhere.
func (f *Folder) existing(path string, followLast bool) (place, error) {
	at, err := f.resolve(path, followLast)
	if err == nil && !at.exists() {
		err = syscall.ENOENT
	}
	return at, err
}
