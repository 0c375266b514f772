package usage

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	maxLedgerBytes = 64 << 20
	// patience is how long the figures of a gateway that has stopped are kept.
	patience = 3 * refreshInterval
)

// Ledger is safe for concurrent use, and ready at its zero value.
type Ledger struct {
	mu       sync.Mutex
	gateways map[string]*account
}

type account struct {
	entries map[string]Entry
	bytes   int
	heard   time.Time
}

// Add takes a gateway's report, and returns what is new in it.
func (l *Ledger) Add(report Report) (news []Entry) {
	l.mu.Lock()
	defer l.mu.Unlock()
	room := maxLedgerBytes - l.sweep()
	a := l.gateways[report.Gateway]
	if a == nil {
		if l.gateways == nil {
			l.gateways = map[string]*account{}
		}
		a = &account{entries: map[string]Entry{}}
		l.gateways[report.Gateway] = a
	}
	a.heard = time.Now()
	for _, entry := range report.Entries {
		name := entry.Name()
		old, known := a.entries[name]
		if !known {
			if room -= entry.size(); room < 0 {
				continue
			}
			a.bytes += entry.size()
		}
		if entry.Hits >= old.Hits && entry.Misses >= old.Misses {
			a.entries[name] = entry
			entry.Hits, entry.Misses, entry.MissTime = entry.Hits-old.Hits, entry.Misses-old.Misses, entry.MissTime-old.MissTime
			news = append(news, entry)
		}
	}
	return news
}

// sweep forgets the gateways that have stopped, and returns the size of the rest.
func (l *Ledger) sweep() (bytes int) {
	for gateway, a := range l.gateways {
		if time.Since(a.heard) > patience {
			delete(l.gateways, gateway)
		} else {
			bytes += a.bytes
		}
	}
	return bytes
}

// Entries returns the sums over all gateways, the busiest template first.
func (l *Ledger) Entries() []Entry {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.sweep()
	sums := map[string]Entry{}
	for _, a := range slices.SortedFunc(maps.Values(l.gateways), func(a, b *account) int { return a.heard.Compare(b.heard) }) {
		for name, entry := range a.entries {
			entry.Hits += sums[name].Hits
			entry.Misses += sums[name].Misses
			entry.MissTime += sums[name].MissTime
			sums[name] = entry
		}
	}
	return slices.SortedFunc(maps.Values(sums), func(a, b Entry) int {
		return cmp.Or(cmp.Compare(b.Hits+b.Misses, a.Hits+a.Misses), cmp.Compare(a.SQL, b.SQL), cmp.Compare(a.Schemas, b.Schemas))
	})
}
