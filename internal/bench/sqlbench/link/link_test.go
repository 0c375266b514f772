package link

import (
	"io"
	"net"
	"sync"
	"testing"
	"time"
)

func TestAQueueSendsOneThingAtATime(t *testing.T) {
	q := queue{latency: time.Second, bytesPerSecond: 1500}
	start := time.Now()
	if turn := q.admit(start, 1); !turn.Add(q.latency).Equal(start) {
		t.Errorf("a fast link delays data by %v", turn.Add(q.latency).Sub(start))
	}
	q.slow.Store(true)
	for _, step := range []struct {
		arrives, sent time.Duration
		size          int
	}{
		{0, time.Second, segmentBytes},
		{0, 3 * time.Second, 2 * segmentBytes},
		{time.Minute, time.Minute + time.Second, segmentBytes}, // idle time is not saved up
	} {
		if sent := q.admit(start.Add(step.arrives), step.size).Sub(start); sent != step.sent {
			t.Errorf("%+v: sent at %v", step, sent)
		}
	}
}

// Only a lower bound on time is checked, which a busy machine cannot break.
func TestAllRoutesShareTheLink(t *testing.T) {
	const latency, size, clients, bytesPerSecond = 100 * time.Millisecond, 10_000, 4, 100_000
	server, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = server.Close() }()
	go func() {
		for conn, err := server.Accept(); err == nil; conn, err = server.Accept() {
			_, _ = conn.Write(make([]byte, size))
			_ = conn.Close()
		}
	}()
	l := New(latency, 8*bytesPerSecond)
	defer l.Close()
	l.Slow(true)
	fetch := func(address string) {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			t.Error(err)
			return
		}
		defer func() { _ = conn.Close() }()
		if got, err := io.Copy(io.Discard, conn); got != size {
			t.Errorf("got %d bytes: %v", got, err)
		}
	}
	route := func(direction Direction) string {
		address, err := l.Route(server.Addr().String(), direction)
		if err != nil {
			t.Fatal(err)
		}
		return address
	}
	routes, start := []string{route(Up), route(Up)}, time.Now()
	var fetching sync.WaitGroup
	for i := range clients {
		fetching.Go(func() { fetch(routes[i%len(routes)]) })
	}
	fetching.Wait()
	if took, least := time.Since(start), latency+clients*size*time.Second/bytesPerSecond; took < least {
		t.Errorf("took %v, where a shared link needs %v", took, least)
	}
	before := l.Traffic()
	fetch(route(Down))
	if opposite := l.Traffic().Since(before); before.Up != 0 || before.Down < clients*size || opposite.Up < size || opposite.Down != 0 {
		t.Errorf("counted %+v, and then %+v the other way", before, opposite)
	}
}
