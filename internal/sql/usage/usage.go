// Package usage counts hits and misses by template. Each gateway keeps a Table and
// reports it to home, whose Ledger adds the reports up.
package usage

import (
	"context"
	"crypto/rand"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

const (
	reportInterval = time.Second
	// refreshInterval repeats figures that have not changed, for a home that restarted.
	refreshInterval = time.Minute
	// maxReportBytes keeps a report well within a NATS message, even if JSON
	// spells every byte as six.
	maxReportBytes = 128 << 10
	maxTableBytes  = 8 << 20
	entryOverhead  = 256
)

// Template is a statement without its values, as a session resolves it.
type Template struct {
	SQL     string
	Types   []uint32
	Schemas string
}

// Name is the same for equal templates.
func (t Template) Name() string { return fmt.Sprint(t.Schemas, "\x00", t.SQL, "\x00", t.Types) }

// Entry has a template's figures since its gateway started.
type Entry struct {
	Template
	// Refusal is that of its last plan.
	Refusal      string
	Hits, Misses uint64
	// MissTime is how long the database took over the misses.
	MissTime time.Duration
}

func (e Entry) size() int {
	return entryOverhead + len(e.SQL) + len(e.Schemas) + len(e.Refusal) + 4*len(e.Types)
}

// Report holds running totals, so one that is lost or replayed does no harm.
type Report struct {
	// Gateway is random for each start.
	Gateway string
	Entries []Entry
}

// Sink is home.
type Sink interface {
	Report(context.Context, Report) error
}

// Counts belong to one template. Nil ones count nothing.
type Counts struct {
	hits, misses atomic.Uint64
	missTime     atomic.Int64

	// The table's lock guards these.
	sent     Entry
	reported time.Time
}

// Hit counts a lookup that found a result.
func (c *Counts) Hit() {
	if c != nil {
		c.hits.Add(1)
	}
}

// Miss counts a lookup that found none, and the time that the database then took.
func (c *Counts) Miss(took time.Duration) {
	if c != nil {
		c.missTime.Add(int64(took))
		c.misses.Add(1)
	}
}

// Table is safe for concurrent use, and ready at its zero value.
type Table struct {
	mu     sync.Mutex
	byName map[string]*Counts
	bytes  int
}

// For returns the counts of a template that has just been planned. They last across
// epochs. Once the table is full, further templates go uncounted.
func (t *Table) For(template Template, refusal string) *Counts {
	t.mu.Lock()
	defer t.mu.Unlock()
	name, entry := template.Name(), Entry{Template: template, Refusal: refusal}
	c := t.byName[name]
	if c == nil {
		if entry.size() > maxReportBytes || t.bytes+entry.size() > maxTableBytes {
			return nil
		}
		if t.byName == nil {
			t.byName = map[string]*Counts{}
		}
		c = new(Counts)
		t.byName[name], t.bytes = c, t.bytes+entry.size()
	}
	c.sent, c.reported = entry, time.Time{}
	return c
}

// Run reports to home until ctx ends.
func (t *Table) Run(ctx context.Context, home Sink) {
	gateway := rand.Text()
	ticker := time.NewTicker(reportInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		for _, entries := range t.takeDue() {
			limited, cancel := context.WithTimeout(ctx, 5*time.Second)
			err := home.Report(limited, Report{gateway, entries})
			cancel()
			if err != nil {
				t.forgetReports()
				break
			}
		}
	}
}

// takeDue returns what home should hear of, cut into reports.
func (t *Table) takeDue() (reports [][]Entry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now, room := time.Now(), 0
	for _, c := range t.byName {
		hits, misses := c.hits.Load(), c.misses.Load()
		if hits == c.sent.Hits && misses == c.sent.Misses && now.Sub(c.reported) < refreshInterval {
			continue
		}
		c.sent.Hits, c.sent.Misses, c.reported = hits, misses, now
		c.sent.MissTime = time.Duration(c.missTime.Load())
		if room -= c.sent.size(); room < 0 {
			reports, room = append(reports, nil), maxReportBytes-c.sent.size()
		}
		reports[len(reports)-1] = append(reports[len(reports)-1], c.sent)
	}
	return reports
}

func (t *Table) forgetReports() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, c := range t.byName {
		c.reported = time.Time{}
	}
}
