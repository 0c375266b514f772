package localsocket

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// peer is who a caller was when it connected.
type peer struct {
	unix.Ucred
	// groups has the primary group too. It is nil if they are not known.
	groups []uint32
}

func peerOf(conn *net.UnixConn) (p peer, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return p, err
	}
	controlErr := raw.Control(func(fd uintptr) {
		var credentials *unix.Ucred
		if credentials, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil {
			p = peer{*credentials, peerGroups(fd, credentials.Gid)}
		}
	})
	if err = errors.Join(controlErr, err); err != nil {
		return p, fmt.Errorf("cannot tell who is calling: %w", err)
	}
	return p, nil
}

// doubt forgets those of p's numbers that could be anyone's. The stand-in is
// nobody's number too, and a server may well run as nobody.
func (p *peer) doubt(standInUser, standInGroup uint32) {
	if p.Uid == standInUser {
		p.Uid = unknownID
	}
	if p.Uid == unknownID || slices.Contains(p.groups, standInGroup) {
		p.groups = nil
	}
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
