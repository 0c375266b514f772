package rig

import (
	"bytes"
	"context"
	"net"
	"time"
)

// inFlight is more writes than SSH's window lets a client make.
const inFlight = 4096

type parcel struct {
	sent time.Time
	data []byte
}

type distant struct {
	net.Conn
	parcels chan parcel
	ended   <-chan struct{}
	end     func()
}

// Distant adds to a connection's round trip, and leaves its bandwidth alone.
func Distant(conn net.Conn, roundTrip time.Duration) net.Conn {
	ctx, end := context.WithCancel(context.Background())
	d := &distant{conn, make(chan parcel, inFlight), ctx.Done(), end}
	go func() {
		defer end()
		for {
			select {
			case <-d.ended:
				return
			case p := <-d.parcels:
				time.Sleep(time.Until(p.sent.Add(roundTrip)))
				if _, err := conn.Write(p.data); err != nil {
					return
				}
			}
		}
	}()
	return d
}

func (d *distant) Write(data []byte) (int, error) {
	select {
	case d.parcels <- parcel{time.Now(), bytes.Clone(data)}:
		return len(data), nil
	case <-d.ended:
		return 0, net.ErrClosed
	}
}

func (d *distant) Close() error {
	d.end()
	return d.Conn.Close()
}
