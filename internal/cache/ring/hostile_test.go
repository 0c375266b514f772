package ring

import (
	"bytes"
	"errors"
	"io"
	"math"
	"runtime"
	"sync/atomic"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
	"github.com/cloakroom/cloakroom/internal/cache/protocol"
	"github.com/cloakroom/cloakroom/internal/cache/server"
	"github.com/cloakroom/cloakroom/internal/cache/store"
	"github.com/cloakroom/cloakroom/internal/futex"
)

func TestImpossibleCountsBreakTheRing(t *testing.T) {
	for _, written := range []uint32{offeredCapacity + 1, math.MaxUint32} {
		end, client := pair(t)
		headerOf(client.memory).capacity.Store(1 << 31)
		client.out.ours.Store(written)
		want(t, readByte(end), ErrBroken)
	}
	for _, read := range []uint32{1, math.MaxUint32 - offeredCapacity} {
		end, client := pair(t)
		client.in.ours.Store(read)
		_, err := end.Write([]byte{0})
		want(t, err, ErrBroken)
	}
}

func TestHangUpReachesASleeperThatWasRequeued(t *testing.T) {
	end, client := pair(t)
	read := inBackground(t, func() error { return readByte(end) })
	const requeue = 3
	elsewhere := &headerOf(client.memory).version
	cachetest.Eventually(t, "a sleeper to move", func() bool {
		moved, _, _ := unix.Syscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(client.peerAsleep)), requeue, 0, 1, uintptr(unsafe.Pointer(elsewhere)), 0)
		return moved == 1
	})
	go end.HangUp()
	want(t, read(), io.EOF)
}

func TestAClientThatKeepsGoingCannotOutstayAHangUp(t *testing.T) {
	end, client := pair(t)
	_, _ = client.Write([]byte("a"))
	end.HangUp()
	want(t, readByte(end), nil)
	_, _ = client.Write([]byte("b"))
	want(t, readByte(end), io.EOF)
}

func TestAnIdleEndGoesBackToSleep(t *testing.T) {
	end, client := pair(t)
	read := inBackground(t, func() error { return readByte(end) })
	awaitSleep(t, end)
	client.peerAsleep.Store(7)
	headerOf(client.memory).closed.Store(1)
	futex.Wake(&client.peerAsleep.Uint32)
	cachetest.Eventually(t, "the word to be set again", func() bool { return end.asleep.Load() == 1 })
	awaitSleep(t, end)
	_, _ = client.conn.Write([]byte("nothing more may be sent here"))
	want(t, read(), io.EOF)
}

func newHandler(t testing.TB) *protocol.Handler {
	items, err := store.Open(store.Config{ArenaSize: 4 << 20})
	want(t, err, nil)
	t.Cleanup(func() { items.Close() })
	return protocol.NewHandler(items, protocol.Settings{})
}

// FuzzHostileClient sends requests, and changes the ring while they are served.
// Each move is three bytes: what to change, and a number.
func FuzzHostileClient(f *testing.F) {
	const requests = "set k 0 0 5\r\nhello\r\nget k k k\r\nmg k v\r\nstats\r\n"
	for what := range byte(16) {
		f.Add([]byte(requests), []byte{0, 0, 0, what, 1, 0, 0, 0, 0, what, 0xff, 0xff, 0, 0, 0, what, 0, 0x40, 0, 0, 0})
	}
	f.Add(bytes.Repeat([]byte("stats\r\n"), 100), []byte{0, 0, 0, 4, 9, 0, 7, 0, 0})
	f.Add([]byte("\x80\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x01opaq\x00\x00\x00\x00\x00\x00\x00\x00k"), []byte{0, 0, 0, 9, 8, 0, 2, 25, 0})
	handler := newHandler(f)
	f.Fuzz(func(t *testing.T, requests, moves []byte) {
		end, client := pair(t)
		session := handler.NewSession()
		defer session.Close()
		served := inBackground(t, func() error { return server.Drive(end, session) })
		wordAt := func(offset int) *atomic.Uint32 { return (*atomic.Uint32)(unsafe.Pointer(&client.memory[offset])) }
		for ; len(moves) >= 3; moves = moves[3:] {
			number := int16(moves[1]) | int16(moves[2])<<8
			switch what := int(moves[0] % 16); {
			case what == 0:
				n := min(len(requests), offeredCapacity)
				first, second := client.out.next(n)
				copy(second, requests[copy(first, requests):])
				client.advance(&client.out, n)
			case what == 1:
				wordAt(4).Store(uint32(number))
			case what <= 8:
				wordAt(64 * (what - 1)).Add(uint32(number) * uint32(1+moves[0]/16))
			case what == 9:
				client.out.data[uint16(number)]++
			case what == 10:
				want(t, unix.Madvise(client.memory, unix.MADV_REMOVE), nil)
			case what == 11:
				client.in.ours.Store(client.in.theirs.Load())
			default:
				futex.Wake(&client.peerAsleep.Uint32)
				runtime.Gosched()
			}
		}
		go end.HangUp()
		if err := served(); !errors.Is(err, ErrBroken) && !errors.Is(err, io.ErrClosedPipe) {
			want(t, err, nil)
		}
	})
}
