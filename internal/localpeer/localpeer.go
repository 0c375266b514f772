//go:build linux

// Package localpeer asks the kernel who is at the other end of a Unix socket.
package localpeer

import (
	"errors"
	"fmt"
	"math"
	"net"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Unknown is no user's or group's number.
const Unknown = math.MaxUint32

// Peer is who a caller was when it connected. Its Uid may be Unknown.
type Peer struct {
	unix.Ucred
	// Groups has the primary group too. It is nil if they are not known.
	Groups []uint32
}

// Identify returns the caller on conn, as far as the namespace can tell it from others.
func (n Namespace) Identify(conn *net.UnixConn) (p Peer, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return p, err
	}
	controlErr := raw.Control(func(fd uintptr) {
		var credentials *unix.Ucred
		if credentials, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil {
			p = Peer{*credentials, peerGroups(fd, credentials.Gid)}
		}
	})
	if err = errors.Join(controlErr, err); err != nil {
		return p, fmt.Errorf("cannot tell who is calling: %w", err)
	}
	return n.doubt(p), nil
}

// doubt forgets those of p's numbers that could be anyone's. The stand-in is
// nobody's number too, and a server may well run as nobody.
func (n Namespace) doubt(p Peer) Peer {
	if p.Uid == n.StandInUser {
		p.Uid = Unknown
	}
	if p.Uid == Unknown || slices.Contains(p.Groups, n.StandInGroup) {
		p.Groups = nil
	}
	return p
}

func peerGroups(fd uintptr, primary uint32) []uint32 {
	const mostGroups, idSize = 1024, 4
	groups, size := make([]uint32, mostGroups), uint32(mostGroups*idSize)
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, fd, unix.SOL_SOCKET, unix.SO_PEERGROUPS,
		uintptr(unsafe.Pointer(&groups[0])), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return nil
	}
	return append(groups[:size/idSize], primary)
}
