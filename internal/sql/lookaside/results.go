package lookaside

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

const (
	// MaxResult is the largest response that is cached.
	MaxResult = 512 << 10
	// A result is sealed as seq (8) | home's clock (8) | response, bound to its key.
	// The key covers the epoch.
	stampSize = 16
)

// Client looks up results for one goroutine.
type Client struct {
	cache    *Cache
	digester *seal.Digester
	key      clue.Key
	scratch  []byte
}

// NewClient returns a client of the cache.
func (c *Cache) NewClient() *Client {
	return &Client{cache: c, digester: seal.NewDigester(c.key.Derive("sql keys", 0))}
}

// Request is a read whose plan allows caching.
type Request struct {
	Lease *Lease
	Plan  *plan.Plan
	// Session and Statement hold all that could change the response, short of the data.
	Session    string
	Statement  []byte
	Parameters []canon.Value
	// Formats are those of the result's columns, as Bind gives them.
	Formats []uint32
}

// Lookup returns a response, valid until the next call. Otherwise the statement
// must go to the database, and a fetch, if there is one, must be finished.
func (cl *Client) Lookup(request Request) (response []byte, fetch *Fetch) {
	c, lease := cl.cache, request.Lease
	if c.distrust.Load() != nil {
		return nil, nil
	}
	cl.scratch = binary.BigEndian.AppendUint64(cl.scratch[:0], uint64(lease.Position.Epoch))
	cl.scratch = append(binary.AppendUvarint(cl.scratch, uint64(len(request.Session))), request.Session...)
	cl.scratch = append(cl.scratch, request.Statement...)
	cl.key = cl.digester.Sum(cl.scratch)
	answer := c.edge.Lookup(clue.Lookup{Key: cl.key, Least: lease.Position})
	// The lease must hold when the edge answers, not only when it is asked.
	if answer.Outcome == clue.Unsure || !lease.valid() {
		return nil, nil
	}
	if answer.Outcome == clue.Hit {
		opened, ok := c.results.Open(cl.scratch[:0], answer.Sealed, cl.key[:])
		if !ok || len(opened) < stampSize {
			c.convict("returned a result that was forged, or that belongs to another query")
			return nil, nil
		}
		stamp, filled := binary.BigEndian.Uint64(opened), time.Duration(binary.BigEndian.Uint64(opened[8:]))
		if lease.Clock+lease.age()-filled <= c.options.MaxAge && !lease.epoch.isRefuted(cl.key, stamp) {
			if rand.Float64() >= c.options.AuditShare {
				c.Counters.Hits.Add(1)
				request.Plan.Counts.Hit()
				return opened[stampSize:], nil
			}
			c.Counters.Audits.Add(1)
			return nil, cl.newFetch(request, slices.Clone(opened))
		}
	}
	c.Counters.Misses.Add(1)
	return nil, cl.newFetch(request, nil)
}

// Fetch is a statement on its way to the database, for a fill or an audit. Its
// lease is from before the statement was sent.
type Fetch struct {
	cache   *Cache
	key     clue.Key
	request Request
	audited []byte
	began   time.Time
}

func (cl *Client) newFetch(request Request, audited []byte) *Fetch {
	request.Statement, request.Parameters = nil, slices.Clone(request.Parameters)
	for i := range request.Parameters {
		request.Parameters[i].Data = slices.Clone(request.Parameters[i].Data)
	}
	return &Fetch{cache: cl.cache, key: cl.key, request: request, audited: audited, began: time.Now()}
}

// Fills reports whether the fetch is for a miss, and not for an audit.
func (f *Fetch) Fills() bool { return f.audited == nil }

// Finish takes the database's response, or nil if it is unfit to be cached.
func (f *Fetch) Finish(response []byte) {
	if f.audited != nil {
		if !bytes.Equal(response, f.audited[stampSize:]) {
			f.differs()
		}
		return
	}
	// Home weighs its work by these counts, so a read that the database refused must not be among them.
	if response != nil {
		f.request.Plan.Counts.Miss(time.Since(f.began))
	}
	lease := f.request.Lease
	fill := clue.Fill{Key: f.key, Stamp: lease.Position}
	if response != nil && f.cache.permitted(f.request) {
		if tags := f.tags(response); len(tags) <= clue.MaxEntryTags {
			message := binary.BigEndian.AppendUint64(make([]byte, 0, stampSize+len(response)), lease.Position.Seq)
			message = append(binary.BigEndian.AppendUint64(message, uint64(lease.Clock)), response...)
			fill.Tags, fill.Sealed = tags, f.cache.results.Seal(message, f.key[:])
		}
	}
	f.cache.edge.Fill(fill)
}

// tags are sorted, so that their order tells the edge nothing.
func (f *Fetch) tags(response []byte) []clue.Tag {
	var rows [][]canon.Value
	if slices.ContainsFunc(f.request.Plan.Reads, func(read plan.Read) bool { return len(read.Key) > 0 || read.Page != nil }) {
		for message := range wire.Split(response) {
			if message.Type() == wire.DataRow {
				rows = append(rows, message.Fields().Values(nil, f.request.Formats))
			}
		}
	}
	tags := f.request.Lease.epoch.tagger.QueryTags(f.request.Plan, f.request.Parameters, rows)
	slices.Sort(tags)
	return slices.Compact(tags)
}
