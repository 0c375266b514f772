package endtoend

import (
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

func fillIn(random *rand.Rand, sql string) (_, template string, parameters []string) {
	for template = sql; strings.ContainsAny(sql, "?#"); {
		mark, choices := "?", 5
		if sql[strings.IndexAny(sql, "?#")] == '#' {
			mark, choices = "#", 3
		}
		parameters = append(parameters, strconv.Itoa(random.IntN(choices)))
		sql = strings.Replace(sql, mark, parameters[len(parameters)-1], 1)
		template = strings.Replace(template, mark, "$"+strconv.Itoa(len(parameters))+"::int", 1)
	}
	return sql, template, parameters
}

func setting(name string, otherwise uint64) uint64 {
	if n, err := strconv.ParseUint(os.Getenv(name), 10, 64); err == nil {
		return n
	}
	return otherwise
}

// actor is a client of one gateway, with a connection to the database beside it.
type actor struct {
	*fixture
	ours, theirs client
	random       *rand.Rand
	// reads are those that it keeps coming back to.
	reads []string
}

func (a *actor) pick(choices []string) string { return choices[a.random.IntN(len(choices))] }

func (a *actor) write(c client, choices []string) {
	sql, _, _ := fillIn(a.random, a.pick(choices))
	if c.ask(sql); c.TxStatus() != 'I' {
		c.ask("ROLLBACK")
	}
}

func (a *actor) read() (sql, got string) {
	sql, template, parameters := fillIn(a.random, a.pick(a.reads))
	if a.random.IntN(4) > 0 {
		return sql, a.ours.ask(sql)
	}
	return sql, a.ours.askWith(template, parameters...)
}

// churn writes among reads. Writes that bypass the gateway share a round, so results
// are filled from states that no round ever sees.
func (a *actor) churn() {
	writer := []client{a.ours, a.theirs, a.theirs}[a.random.IntN(3)]
	for range a.random.IntN(3) {
		a.write(writer, randomWrites)
		for range a.random.IntN(4) {
			a.read()
		}
	}
	if a.random.IntN(70) == 0 {
		a.write(writer, randomUpsets)
	}
}

// plan waits until a read is cached, so that no burst goes by without it.
func (a *actor) plan(read string) {
	sql, _, _ := fillIn(a.random, read)
	a.untilHit(sql, func() { a.ours.do(sql) })
}

// Writers race with each other, with rounds and with fills. Whenever they have all
// paused, reads are compared with PostgreSQL.
func TestRandomQueriesWritesAndDDL(t *testing.T) {
	seed, bursts := setting("CLOAKROOM_TEST_SEED", 1), setting("CLOAKROOM_TEST_BURSTS", 60)
	for strategy, bursts := range map[plan.Strategy]uint64{plan.DatabaseClues: 2 * bursts, plan.Opportunistic: bursts, plan.ParameterClues: bursts / 2} {
		t.Run(strategy.String(), func(t *testing.T) {
			f := newDatabase(t, sharedServer(t), randomSchema).cachedWith(strategy)
			gateways := []*fixture{f, f.withGateway(f.home, f.edge, lookaside.Options{MaxAge: time.Hour, AuditShare: 0.1}, nil)}
			var actors []*actor
			for i := range 3 {
				g := gateways[i%2]
				actors = append(actors, &actor{g, g.connect(), connect(t, f.url(f.server.Address)), rand.New(rand.NewPCG(seed, uint64(i))), nil})
			}
			var compared atomic.Uint64
			for burst := 0; burst < int(bursts) && !t.Failed(); burst++ {
				// A few shapes at a time are read often enough to be cached when it matters.
				first := burst * len(randomReads) / int(bursts)
				actors[0].plan(randomReads[first])
				actors[1].plan(randomReads[first])
				together(actors, func(a *actor) {
					a.reads = randomReads[max(first-2, 0) : first+1]
					a.churn()
				})
				f.cache.Fence(lookaside.Dirty)
				together(actors, func(a *actor) {
					for range 10 {
						sql, got := a.read()
						if compared.Add(1); got != a.theirs.ask(sql) || strings.HasPrefix(got, "error") {
							t.Errorf("seed %d: %s: got %.80q, want %.80q", seed, sql, got, a.theirs.ask(sql))
						}
					}
				})
			}
			for _, g := range gateways {
				must(t, g.cache.Tampered())
			}
			t.Logf("%d compared, %d hits at one gateway, %d epochs, %d lookups, %d failed",
				compared.Load(), f.cache.Counters.Hits.Load(), f.home.Epochs(), f.home.Lookups(), f.home.FailedLookups())
		})
	}
}

func together(actors []*actor, act func(*actor)) {
	var all sync.WaitGroup
	for _, a := range actors {
		all.Go(func() { act(a) })
	}
	all.Wait()
}
