package capacity

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/link"
	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/webapp"
)

const (
	// pagesEach is how many pages a user sees in the warm-up.
	pagesEach = 30
	// costliest is how many templates a note names.
	costliest = 5
)

// demand is what the end of the warm-up cost the link. It tells where to start the
// search, and what holds the figure down.
type demand struct {
	interactions int
	traffic      link.Traffic
	// byTemplate has the bytes that came from the database's side during each one's calls.
	byTemplate map[string]float64
}

// warmUp serves interactions one after another over the fast link.
func (s *site) warmUp(ctx context.Context, interactions int) error {
	if s.clues == "" || s.clues == "none" {
		interactions /= 5 // only the connections have anything to keep
	}
	users := s.crowd(max(interactions/pagesEach, 1))
	if _, err := s.serve(ctx, users, interactions-interactions/4); err != nil {
		return err
	}
	var err error
	s.demand, err = s.serve(ctx, users, interactions/4)
	return err
}

func (s *site) serve(ctx context.Context, users []*webapp.User, interactions int) (d demand, err error) {
	d = demand{interactions: interactions, byTemplate: map[string]float64{}}
	first := s.link.Traffic()
	done := func(call webapp.Call) {
		s.remember(call)
		traffic := s.link.Traffic().Since(first)
		d.byTemplate[call.Template] += traffic.Since(d.traffic).Down
		d.traffic = traffic
	}
	for i := 0; i < interactions && err == nil; i++ {
		conn := <-s.pool
		err = users[i%len(users)].Interact(ctx, conn, done)
		s.pool <- conn
	}
	return d, err
}

// perInteraction is in bytes on the link's busier direction.
func (d demand) perInteraction() float64 {
	return max(d.traffic.Up, d.traffic.Down) / float64(d.interactions)
}

func (d demand) note() string {
	names := slices.SortedFunc(maps.Keys(d.byTemplate), func(a, b string) int { return cmp.Compare(d.byTemplate[b], d.byTemplate[a]) })
	var shares []string
	for _, name := range names[:min(costliest, len(names))] {
		shares = append(shares, fmt.Sprintf("%s %.0f%%", name, 100*d.byTemplate[name]/d.traffic.Down))
	}
	return "most bytes from the database, when warm: " + strings.Join(shares, ", ")
}
