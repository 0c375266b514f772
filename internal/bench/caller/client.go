// Package caller makes one call at a time to a cache on this host, from Go, C
// or Python, and checks every reply.
//
// Each caller is a process of its own. Those in Go and Python stay for a whole
// measure: they read a round's length in nanoseconds, one a line, and answer with
// the number of calls that they timed and the nanoseconds that those took.
package caller

import (
	"context"
	"fmt"
	"unsafe"

	"github.com/cloakroom/cloakroom/cache"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

// Way is how a caller reaches a cache.
type Way string

// Direct and Ring lead to our server's --local socket, and Socket to any
// memcached's Unix socket.
const (
	Direct Way = "direct"
	Ring   Way = "ring"
	Socket Way = "socket"
)

// backend is the part of cache.Cache that is measured.
type backend interface {
	AppendValue(dst []byte, key string) ([]byte, error)
	Set(item cache.Item) error
	Delete(key string) error
	Increment(key string, delta uint64) (uint64, error)
	Close() error
}

// Client calls for the items of a dataset, and allocates nothing.
type Client struct {
	backend    backend
	data       *workload.Dataset
	key, value []byte
}

// Dial reaches the cache at the socket's path.
func Dial(ctx context.Context, way Way, path string, data *workload.Dataset) (_ *Client, err error) {
	c := &Client{data: data, value: make([]byte, 0, data.ValueSize())}
	switch way {
	case Direct:
		c.backend, err = cache.Attach(path)
	case Ring:
		c.backend, err = cache.Connect(path)
	case Socket:
		c.backend, err = dialText(ctx, path, data.ValueSize())
	default:
		err = fmt.Errorf("there is no way named %q", way)
	}
	if err != nil {
		return nil, err
	}
	return c, nil
}

// Close lets go of the cache.
func (c *Client) Close() error { return c.backend.Close() }

// name is good until the next call. No backend keeps a key.
func (c *Client) name(key workload.Key) string {
	c.key = key.Append(c.key[:0])
	return unsafe.String(unsafe.SliceData(c.key), len(c.key))
}

// Get fails unless the key has its value.
func (c *Client) Get(key workload.Key) error {
	value, err := c.backend.AppendValue(c.value, c.name(key))
	if err == nil && !c.data.IsValue(key, value) {
		return workload.ErrWrongReply
	}
	return err
}

// Set stores the key's value.
func (c *Client) Set(key workload.Key) error {
	return c.backend.Set(cache.Item{Key: c.name(key), Value: c.data.AppendValue(c.value, key)})
}

func (c *Client) delete(key workload.Key) error { return c.backend.Delete(c.name(key)) }

func (c *Client) setZero(key workload.Key) error {
	return c.backend.Set(cache.Item{Key: c.name(key), Value: append(c.value, '0')})
}

func (c *Client) incrementTo(key workload.Key, want uint64) error {
	got, err := c.backend.Increment(c.name(key), 1)
	if err == nil && got != want {
		return fmt.Errorf("%w: counted to %d, not %d", workload.ErrWrongReply, got, want)
	}
	return err
}
