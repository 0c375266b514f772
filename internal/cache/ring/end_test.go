package ring

import (
	"bytes"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/cache/region"
)

func TestLayoutIsAsDocumented(t *testing.T) {
	server, client := pair(t)
	_, _ = client.Write([]byte("request"))
	_, _ = server.Read(make([]byte, 2))
	_, _ = server.Write([]byte("reply"))
	_, _ = client.Read(make([]byte, 3))
	server.asleep.Store(10)
	client.asleep.Store(11)
	server.closed.Store(12)
	for offset, wanted := range map[int]uint32{0: 1, 4: offeredCapacity, 64: 7, 128: 2, 192: 5, 256: 3, 320: 10, 384: 11, 448: 12} {
		if got := *(*uint32)(unsafe.Pointer(&client.memory[offset])); got != wanted {
			t.Errorf("the word at %d is %d, want %d", offset, got, wanted)
		}
	}
	if got := string(client.memory[4096:][:7]) + string(client.memory[4096+offeredCapacity:][:5]); got != "requestreply" {
		t.Errorf("the queues hold %q", got)
	}
}

func TestBytesArriveInOrderAsQueuesAndCountsWrap(t *testing.T) {
	server, client := pair(t)
	for _, q := range []*queue{&server.in, &server.out, &client.in, &client.out} {
		q.position, q.limit = math.MaxUint32-100_000, math.MaxUint32-100_000
		q.ours.Store(q.position)
	}
	sent := make([]byte, 4<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	echo := inBackground(t, func() error {
		_, err := io.CopyN(server, server, int64(len(sent)))
		return err
	})
	var got bytes.Buffer
	for got.Len() < len(sent) {
		n, err := client.Write(sent[got.Len():min(len(sent), got.Len()+1+rand.IntN(1<<rand.IntN(18)))])
		want(t, err, nil)
		_, err = io.CopyN(&got, client, int64(n))
		want(t, err, nil)
	}
	want(t, echo(), nil)
	if !bytes.Equal(got.Bytes(), sent) {
		t.Error("other bytes came back")
	}
}

func TestSleepersAreWokenForBytesAndForRoom(t *testing.T) {
	server, client := pair(t)
	for _, ends := range [][2]*End{{server, client}, {client, server}} {
		sleeper, waker := ends[0], ends[1]
		read := inBackground(t, func() error { return readByte(sleeper) })
		awaitSleep(t, sleeper)
		_, _ = waker.Write([]byte{1})
		want(t, read(), nil)

		write := inBackground(t, func() error {
			_, err := sleeper.Write(make([]byte, offeredCapacity+1))
			return err
		})
		awaitSleep(t, sleeper)
		want(t, readByte(waker), nil)
		want(t, write(), nil)
		_, err := io.CopyN(io.Discard, waker, offeredCapacity)
		want(t, err, nil)
	}
}

func TestLastBytesOutliveTheirWriter(t *testing.T) {
	for _, serverLeaves := range []bool{true, false} {
		leaving, staying := unowned(t)
		if !serverLeaves {
			leaving, staying = staying, leaving
		}
		_, _ = leaving.Write([]byte("farewell"))
		want(t, leaving.Close(), nil)
		if got, err := io.ReadAll(staying); string(got) != "farewell" || err != nil {
			t.Errorf("read %q, %v", got, err)
		}
		_, err := staying.Write(make([]byte, offeredCapacity+1))
		want(t, err, io.ErrClosedPipe)
		want(t, staying.Close(), nil)
	}
}

func TestPatienceBoundsAWait(t *testing.T) {
	_, client := pair(t)
	client.Patience = time.Millisecond
	want(t, inBackground(t, func() error { return readByte(client) })(), os.ErrDeadlineExceeded)
}

func TestClientRefusesAnotherLayout(t *testing.T) {
	for _, layout := range []struct{ version, capacity, size uint32 }{{2, 64, 128}, {1, 64, 64}, {1, 48, 96}} {
		file, err := region.NewMemory("ring", int64(headerSize+layout.size))
		want(t, err, nil)
		defer file.Close()
		_, err = file.WriteAt(unsafe.Slice((*byte)(unsafe.Pointer(&layout)), 8), 0)
		want(t, err, nil)
		conns := socketPair(t)
		_, _, err = conns[0].WriteMsgUnix([]byte("OK\n"), unix.UnixRights(int(file.Fd())), nil)
		want(t, err, nil)
		if _, err := accept(conns[1]); err == nil || !strings.Contains(err.Error(), "layout") {
			t.Errorf("%+v: %v", layout, err)
		}
	}
}
