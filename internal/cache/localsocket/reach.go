package localsocket

import (
	"errors"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/localpeer"
)

// Reach says which local users could use the server's sockets. They may have a ring.
type Reach struct {
	// Everyone is set if some TCP port needs no client certificate.
	Everyone bool
	// SocketFile is the absolute path of the server's Unix socket, if it has one.
	SocketFile string
}

// includes judges the socket file and its folders as they are now. In doubt it says no.
func (r Reach) includes(p localpeer.Peer) bool {
	if r.Everyone || r.SocketFile == "" {
		return r.Everyone
	}
	path, err := filepath.EvalSymlinks(r.SocketFile)
	allowed := err == nil && may(p, unix.W_OK, path)
	for allowed && path != "/" {
		path = filepath.Dir(path)
		allowed = may(p, unix.X_OK, path)
	}
	return allowed
}

func may(p localpeer.Peer, right uint32, path string) bool {
	var file unix.Stat_t
	switch {
	case unix.Lstat(path, &file) != nil:
		return false
	case p.Uid == 0:
		return true
	case p.Uid == file.Uid:
		return file.Mode>>6&right != 0
	case p.Groups == nil || mayHaveACL(path):
		return false
	case slices.Contains(p.Groups, file.Gid):
		return file.Mode>>3&right != 0
	default:
		return file.Mode&right != 0
	}
}

// mayHaveACL finds the files whose mode does not tell who may use them.
func mayHaveACL(path string) bool {
	_, err := unix.Lgetxattr(path, "system.posix_acl_access", nil)
	return !errors.Is(err, unix.ENODATA) && !errors.Is(err, unix.ENOTSUP)
}
