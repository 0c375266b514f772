package gateway

import (
	"net"
	"sync"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

// output is the only way to the client. It lets no acknowledgement of a write out
// before the cache has been fenced.
type output struct {
	mu     sync.Mutex
	conn   net.Conn
	cache  *lookaside.Cache
	buffer []byte
	// unfenced is raised when the buffer may tell the client of a commit.
	unfenced lookaside.Risk
}

func (o *output) write(data []byte) error {
	if o.buffer = append(o.buffer, data...); len(o.buffer) < wire.Window {
		return nil
	}
	return o.flush()
}

func (o *output) flush() error {
	if o.unfenced != lookaside.Clean {
		o.cache.Fence(o.unfenced)
		o.unfenced = lookaside.Clean
	}
	if len(o.buffer) == 0 {
		return nil
	}
	_, err := o.conn.Write(o.buffer)
	if o.buffer = o.buffer[:0]; cap(o.buffer) > 4*wire.Window {
		o.buffer = nil
	}
	return err
}

// settle waits for the fence of the session's own last write, which a client that
// pipelines has not waited for.
func (o *output) settle() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.flush()
}

func (o *output) answer(response []byte, status byte) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.buffer = append(append(o.buffer, response...), wire.ReadyForQuery, 0, 0, 0, 5, status)
	return o.flush()
}

// giveUp sends the replies that were matched in time, and tells the client why its
// connection ends.
func (o *output) giveUp() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.unfenced = lookaside.Dirty
	_ = o.conn.SetWriteDeadline(time.Now().Add(2 * clue.Lease)) // the write reports a closed connection too
	if o.flush() == nil {
		refuse(o.conn, "08P01", errPipeline.Error())
	}
}

// recording keeps the server's replies up to a ReadyForQuery.
type recording struct {
	data   []byte
	spoilt bool
	// finish gets nil if the replies held anything but a result, or were too long.
	finish func(response []byte)
}

func (r *recording) add(data []byte) {
	if r == nil || r.spoilt {
		return
	}
	if r.data = append(r.data, data...); len(r.data) > lookaside.MaxResult {
		r.spoil()
	}
}

func (r *recording) spoil() {
	if r != nil {
		r.data, r.spoilt = nil, true
	}
}
