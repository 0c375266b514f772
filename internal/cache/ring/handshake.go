package ring

import (
	"errors"
	"fmt"
	"math/bits"
	"net"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/cache/handover"
	"github.com/cloakroom/cloakroom/internal/cache/region"
)

// Greeting is the word with which a ring client's first line starts.
const Greeting = "ring"

const (
	anyInstance      = "-"
	handshakeTimeout = 5 * time.Second
	maxCapacity      = 1 << 29
)

// CheckRequest judges what followed the Greeting, for the server of that instance.
func CheckRequest(request, instance string) error {
	switch wantedVersion, wantedInstance, _ := strings.Cut(request, " "); {
	case wantedVersion != strconv.Itoa(version):
		return fmt.Errorf("this server has only version %d of the ring", version)
	case wantedInstance != anyInstance && wantedInstance != instance:
		return errors.New("this is another instance of the server")
	}
	return nil
}

// Refuse tells a client why it gets no ring.
func Refuse(conn *net.UnixConn, why error) {
	_, _ = fmt.Fprintf(conn, "ERROR %v\n", why) // it is being turned away in any case
}

// Offer sends a client a new ring. The End takes over conn.
func Offer(conn *net.UnixConn) (*End, error) {
	const size = headerSize + 2*offeredCapacity
	file, err := region.NewMemory("cloakroom-ring", size)
	if err != nil {
		return nil, err
	}
	defer file.Close() //nolint:errcheck // the mappings keep the memory
	memory, err := mapRing(int(file.Fd()), size)
	if err != nil {
		return nil, err
	}
	headerOf(memory).version.Store(version)
	headerOf(memory).capacity.Store(offeredCapacity)
	if _, _, err := conn.WriteMsgUnix([]byte("OK\n"), unix.UnixRights(int(file.Fd())), nil); err != nil {
		return nil, errors.Join(err, unix.Munmap(memory))
	}
	end := serverEnd(memory)
	end.watch(conn)
	return end, nil
}

func mapRing(fd, size int) ([]byte, error) {
	memory, err := unix.Mmap(fd, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("cannot map the ring: %w", err)
	}
	return memory, nil
}

// Dial gets a ring from a server's local socket.
func Dial(socket string) (*End, error) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: socket})
	if err != nil {
		return nil, err
	}
	_ = conn.SetDeadline(time.Now().Add(handshakeTimeout))
	var end *End
	if _, err = fmt.Fprintln(conn, Greeting, version, anyInstance); err == nil {
		end, err = accept(conn)
	}
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return end, nil
}

// accept takes the server's answer.
func accept(conn *net.UnixConn) (*End, error) {
	const maxAnswer = 4096
	line, files, err := handover.Receive(conn, 1, maxAnswer)
	if err != nil {
		return nil, err
	}
	for _, file := range files {
		defer file.Close() //nolint:errcheck // the mapping keeps the memory
	}
	switch reason, refused := strings.CutPrefix(string(line), "ERROR "); {
	case refused:
		return nil, errors.New(strings.TrimSpace(reason))
	case string(line) != "OK\n":
		return nil, handover.ErrNonsense
	case len(files) != 1:
		return nil, errors.New("the ring did not arrive; this process may be out of descriptors")
	}
	memory, err := mapOffered(int(files[0].Fd()))
	if err != nil {
		return nil, err
	}
	end := clientEnd(memory)
	end.watch(conn)
	return end, nil
}

func mapOffered(fd int) ([]byte, error) {
	errLayout := errors.New("the ring's layout is not that of its version")
	var info unix.Stat_t
	if unix.Fstat(fd, &info) != nil || info.Size <= headerSize || info.Size > headerSize+2*maxCapacity {
		return nil, errLayout
	}
	memory, err := mapRing(fd, int(info.Size))
	if err != nil {
		return nil, err
	}
	h := headerOf(memory)
	if capacity := h.capacity.Load(); h.version.Load() != version || bits.OnesCount32(capacity) != 1 || info.Size != headerSize+2*int64(capacity) {
		return nil, errors.Join(errLayout, unix.Munmap(memory))
	}
	return memory, nil
}
