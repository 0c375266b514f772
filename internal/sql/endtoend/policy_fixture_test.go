package endtoend

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/edge"
	"github.com/cloakroom/cloakroom/internal/sql/home"
	"github.com/cloakroom/cloakroom/internal/sql/install"
	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/policy"
)

// policed is a fixture under a policy, with a record of the tags that its edge sees.
type policed struct {
	*fixture
	client client
	path   string
	source *policy.Source
	seen   *tagRecorder
}

type tagRecorder struct {
	*edge.Edge
	mu           sync.Mutex
	filled, feed []clue.Tag
}

func (r *tagRecorder) Fill(fill clue.Fill) {
	r.mu.Lock()
	r.filled = append(r.filled, fill.Tags...)
	r.mu.Unlock()
	r.Edge.Fill(fill)
}

func (r *tagRecorder) Apply(batch clue.Batch) {
	r.mu.Lock()
	r.feed = append(r.feed, batch.Tags...)
	r.mu.Unlock()
	r.Edge.Apply(batch)
}

// take returns a list's tags as a set, and empties it.
func (r *tagRecorder) take(list *[]clue.Tag) []clue.Tag {
	r.mu.Lock()
	defer r.mu.Unlock()
	tags := slices.Compact(slices.Sorted(slices.Values(*list)))
	*list = nil
	return tags
}

func writePolicy(t *testing.T, path, text string) string {
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// under runs the three roles until t ends.
func (d database) under(t *testing.T, text string) *policed {
	t.Helper()
	d.t, d.direct.t = t, t
	f := &fixture{database: &d, key: seal.NewKey(), edge: edge.New(16 << 20)}
	p := &policed{path: writePolicy(t, filepath.Join(t.TempDir(), "policy"), text), seen: &tagRecorder{Edge: f.edge}}
	var err error
	p.source, err = policy.Open(t.Context(), p.path, func(ctx context.Context) (*pgx.Conn, error) { return install.Connect(ctx, d.config) })
	must(t, err)
	f.home = home.New(d.config, f.key, p.seen.Apply)
	f.home.Policy, f.home.Clues = p.source, plan.DatabaseClues
	background(t, p.source.Run)
	background(t, f.home.Run)
	eventually(t, "home follows", func() bool { return f.home.Health() == nil })
	p.fixture = f.withGateway(f.home, p.seen, lookaside.Options{MaxAge: time.Hour}, nil)
	p.client = p.connect()
	return p
}

// queryTags returns the tags of a result that is not in the cache yet.
func (p *policed) queryTags(sql string) []clue.Tag {
	p.t.Helper()
	p.seen.take(&p.seen.filled)
	p.warm(p.client, sql, p.direct.ask(sql))
	tags := p.seen.take(&p.seen.filled)
	if len(tags) == 0 {
		p.t.Fatalf("no tags were seen for %s", sql)
	}
	return tags
}

func (p *policed) updateTags(sql string) []clue.Tag {
	p.t.Helper()
	p.settle()
	p.seen.take(&p.seen.feed)
	p.client.do(sql)
	p.settle()
	return p.seen.take(&p.seen.feed)
}

// settle returns once the gateway has a lease from after this call.
func (p *policed) settle() {
	p.t.Helper()
	barrier, err := p.home.Barrier(p.t.Context())
	must(p.t, err)
	eventually(p.t, "a new lease", func() bool {
		p.cache.Fence(lookaside.Dirty)
		lease := p.cache.Lease()
		return lease != nil && lease.Position.Reaches(barrier.Position)
	})
}

// awaitPolicy returns once whatever change does has put another policy in force.
func (p *policed) awaitPolicy(change func()) {
	p.t.Helper()
	before := p.source.Current()
	change()
	eventually(p.t, "another policy", func() bool { return p.source.Current() != before })
	p.settle()
}

// dropped returns the places of the queries whose results a write drops.
func (p *policed) dropped(write string, queries ...string) (places []int) {
	p.t.Helper()
	for _, sql := range queries {
		p.warm(p.client, sql, p.direct.ask(sql))
	}
	p.settle() // lookups serve a watch from the round after its first
	p.client.do(write)
	for i, sql := range queries {
		hits, misses := p.cache.Counters.Hits.Load(), p.cache.Counters.Misses.Load()
		// A busy machine may let the lease lapse, which says nothing.
		eventually(p.t, "a lookup", func() bool {
			p.client.want(sql, p.direct.ask(sql))
			return p.cache.Counters.Hits.Load() > hits || p.cache.Counters.Misses.Load() > misses
		})
		if p.cache.Counters.Misses.Load() > misses {
			places = append(places, i)
		}
	}
	return places
}
