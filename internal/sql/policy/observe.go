package policy

import (
	"context"
	"log/slog"
	"maps"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
)

const (
	// maxTallied bounds the values that are counted for a column.
	maxTallied = 16 * maxRanked
	// A new mapping empties the cache, so it must rest on enough writes, save enough
	// invalidations, and be rare.
	leastWrites   = 1000
	leastSaving   = 0.05
	learnInterval = 10 * time.Minute
)

// tally finds the most written values in bounded memory, as Misra and Gries do.
type tally struct {
	counted
	counts map[uint64]float64
	total  float64
}

func (t *tally) add(value uint64) {
	t.total++
	if t.counts[value]++; len(t.counts) <= maxTallied {
		return
	}
	for other := range t.counts {
		if t.counts[other]--; t.counts[other] <= 0 {
			delete(t.counts, other)
		}
	}
}

func (t *tally) frequencies() Frequencies {
	f := Frequencies{Writes: t.counts, Others: t.total}
	for _, count := range t.counts {
		f.Others -= count
	}
	return f
}

// Observe counts the values of a row that was written: the new row, or the old one
// for a delete.
func (s *Source) Observe(table uint32, row map[string]canon.Value) {
	if s == nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.rules == nil {
		return
	}
	for _, column := range s.rules.counted[table] {
		v, known := row[column.id.name]
		value, ok := Fingerprint(column.family, v)
		if !known || !ok {
			continue
		}
		t := s.tallies[column.id]
		if t == nil || t.counted != column {
			t = &tally{counted: column, counts: map[uint64]float64{}}
			s.tallies[column.id] = t
		}
		t.add(value)
	}
}

// takeRipeTallies starts a fresh count for the columns that have had enough writes.
func (s *Source) takeRipeTallies() (ripe []*tally) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, t := range s.tallies {
		if t.total >= leastWrites {
			ripe = append(ripe, t)
			delete(s.tallies, id)
		}
	}
	return ripe
}

// A negative n_distinct is a share of the rows.
const distinctSQL = `
SELECT coalesce(max(CASE WHEN n_distinct < 0 THEN -n_distinct * reltuples ELSE n_distinct END), 0)::float8
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace JOIN pg_stats ON schemaname = nspname AND tablename = relname
WHERE c.oid = $1 AND attname = $2`

// learn puts better mappings in force.
func (s *Source) learn(ctx context.Context) {
	if time.Since(s.learned) < learnInterval {
		return
	}
	better := map[columnID]*Mapping{}
	for _, t := range s.takeRipeTallies() {
		f := t.frequencies()
		if err := s.conn.QueryRow(ctx, distinctSQL, t.id.table, t.id.name).Scan(&f.Distinct); err != nil {
			continue // the next count gets its turn
		}
		present := s.parsed.mappings[t.id].fitting(int64(t.placeholders))
		if m := EqualityOptimal(f, t.placeholders); m.cost(f, t.placeholders) < (1-leastSaving)*present.cost(f, t.placeholders) {
			better[t.id] = m
		}
	}
	if len(better) == 0 {
		return
	}
	next := *s.parsed
	next.mappings = map[columnID]*Mapping{}
	maps.Copy(next.mappings, s.parsed.mappings)
	maps.Copy(next.mappings, better)
	s.parsed, s.learned = &next, time.Now()
	s.current.Store(&next)
	slog.Info("place-holders now follow the observed frequencies", "columns", len(better))
}
