// Package link is a slow duplex link on loopback, made with toxiproxy.
//
// Toxiproxy's own bandwidth toxic limits each connection. Here all connections of all
// routes share one queue in each direction, first come first served, as at a router.
// Nothing is lost, and TCP's acknowledgements and congestion control are not modelled.
package link

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/Shopify/toxiproxy/v2"
	"github.com/Shopify/toxiproxy/v2/toxics"
	"github.com/rs/zerolog"
)

const (
	// Each segment of up to segmentBytes also carries the headers of IP and TCP.
	segmentBytes = 1448
	headerBytes  = 52

	queueToxicName = "shared_queue"
)

var registerToxic = sync.OnceFunc(func() { toxics.Register(queueToxicName, new(queueToxic)) })

// Link starts out fast: it counts bytes, and delays none until Slow is called.
type Link struct {
	up, down queue
	latency  time.Duration
	proxies  []*toxiproxy.Proxy
	// replies counts the bytes that go down on connections that were opened upwards.
	replies atomic.Int64
}

// New takes the latency and the rate of each direction.
func New(latency time.Duration, bitsPerSecond float64) *Link {
	registerToxic()
	l := &Link{latency: latency}
	for _, q := range []*queue{&l.up, &l.down} {
		q.latency, q.bytesPerSecond = latency, bitsPerSecond/8
	}
	return l
}

// Direction says at which end a route's connections are opened.
type Direction bool

// Up is from the application to the database.
const (
	Up   Direction = true
	Down Direction = false
)

// Route returns an address from which connections cross the link to a server.
func (l *Link) Route(server string, direction Direction) (string, error) {
	api := toxiproxy.NewServer(toxiproxy.NewMetricsContainer(nil), zerolog.Nop())
	proxy := toxiproxy.NewProxy(api, server, "127.0.0.1:0", server)
	requests, replies := &l.up, &l.down
	if direction == Down {
		requests, replies = replies, requests
	}
	for stream, q := range map[string]*queue{"upstream": requests, "downstream": replies} {
		added, err := proxy.Toxics.AddToxicJson(strings.NewReader(fmt.Sprintf(`{"type": %q, "stream": %q}`, queueToxicName, stream)))
		if err != nil {
			return "", err
		}
		if toxic, ok := added.Toxic.(*queueToxic); ok {
			if toxic.queue = q; direction == Up && q == replies {
				toxic.tally = &l.replies
			}
		}
		delay := fmt.Sprintf(`{"type": "latency", "stream": %q, "attributes": {"latency": %d}}`, stream, l.latency.Milliseconds())
		if _, err := proxy.Toxics.AddToxicJson(strings.NewReader(delay)); err != nil {
			return "", err
		}
	}
	if err := proxy.Start(); err != nil {
		return "", fmt.Errorf("cannot start toxiproxy: %w", err)
	}
	l.proxies = append(l.proxies, proxy)
	return proxy.Listen, nil
}

// Slow turns the latency and the limit on or off, for open connections too.
func (l *Link) Slow(slow bool) {
	l.up.slow.Store(slow)
	l.down.slow.Store(slow)
}

// Traffic is in bytes, headers included.
type Traffic struct {
	Up, Down float64
	// Replies is the part of Down that answers connections from the application's end.
	Replies float64
}

// OnWire adds the headers to data that is sent at once.
func OnWire(size int) int { return size + headerBytes*((size+segmentBytes-1)/segmentBytes) }

// Traffic is all that has entered the link.
func (l *Link) Traffic() Traffic {
	return Traffic{Up: float64(l.up.bytes.Load()), Down: float64(l.down.bytes.Load()), Replies: float64(l.replies.Load())}
}

// Since gives the traffic after an earlier reading.
func (t Traffic) Since(earlier Traffic) Traffic {
	return Traffic{Up: t.Up - earlier.Up, Down: t.Down - earlier.Down, Replies: t.Replies - earlier.Replies}
}

// Close ends all connections.
func (l *Link) Close() {
	for _, proxy := range l.proxies {
		proxy.Stop()
	}
}
