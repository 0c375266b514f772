package capacity

import (
	"context"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/webapp"
)

const (
	// coldSeconds is the part of the paper's run that may be late. The run starts cold,
	// so it passes only if the cache can carry its users once this part is over.
	coldSeconds = (1 - promptShare) * float64(runLength/time.Second)
	// firstStretch is the least that is served and accounted for at scale 1.
	firstStretch = 4000
	// pagesEach is how many pages a user sees in the warm-up.
	pagesEach = 8
)

// warmUp serves interactions one after another over the fast link, until it has served
// the cold part of a run with as many users as would now fill the link. So a cache that
// does better is warmed for longer. With no cache, the ideal one is warmed instead.
func (s *site) warmUp(ctx context.Context, scale float64) (err error) {
	least := max(int(firstStretch*scale), 100)
	answers := answers{}
	for served := 0; err == nil; {
		s.demand, err = s.serve(ctx, answers, served, max(least, served/4))
		served = s.demand.served
		bytes := s.demand.perInteraction()
		if s.clues == "" {
			bytes = s.demand.idealPerInteraction()
		}
		if float64(served) >= scale*coldSeconds*s.perSecond(bytes) {
			break
		}
	}
	return err
}

// perSecond is how many interactions of a size would fill the link, or keep the pool busy.
func (s *site) perSecond(bytes float64) float64 {
	return min(bitsPerSecond/8/bytes, float64(cap(s.pool))/(2*latency).Seconds())
}

func (s *site) serve(ctx context.Context, known answers, served, interactions int) (d demand, err error) {
	d = demand{served: served + interactions, interactions: interactions, byTemplate: map[string]float64{}}
	first := s.link.Traffic()
	done := func(call webapp.Call) {
		s.remember(call)
		d.add(call, known.causeOf(call, webapp.IsRead(s.application.Templates[call.Template])), s.link.Traffic().Since(first))
	}
	users := s.crowd(d.served / pagesEach)[served/pagesEach:]
	for i := 0; i < interactions && err == nil; i++ {
		conn := <-s.pool
		err = users[i%len(users)].Interact(ctx, conn, done)
		s.pool <- conn
	}
	return d, err
}
