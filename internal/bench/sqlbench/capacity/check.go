package capacity

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/rig"
	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/webapp"
)

const checkedReads = 2000

var (
	errStale  = errors.New("the cache gave an answer that the database does not")
	errNoHits = errors.New("the cache answered none of the reads that were to check it")
)

// recentReads keeps the last few, whose results are the likeliest to be cached.
type recentReads struct {
	mu    sync.Mutex
	calls []webapp.Call
}

func (s *site) remember(call webapp.Call) {
	if r := &s.recent; webapp.IsRead(s.application.Templates[call.Template]) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.calls = append(r.calls[max(len(r.calls)+1-checkedReads, 0):], call)
	}
}

// checkAnswers makes sure that no figure was gained by keeping a result too long.
func (s *site) checkAnswers(ctx context.Context) error {
	if s.gateway == nil {
		return nil
	}
	direct, err := s.rig.Connect(ctx, s.url(s.rig.Address))
	if err != nil {
		return err
	}
	defer func() { _ = direct.Close(ctx) }()
	if err := errors.Join(s.application.Prepare(ctx, direct), s.awaitLease(ctx)); err != nil {
		return err
	}
	before, err := s.gateway.Metrics(ctx)
	if err != nil {
		return err
	}
	cached := <-s.pool
	for _, call := range s.recent.calls {
		got, gotErr := rig.Answer(ctx, cached, call.Template, call.Parameters)
		truth, err := rig.Answer(ctx, direct, call.Template, call.Parameters)
		if err := errors.Join(gotErr, err); err != nil {
			return err
		}
		if got != truth {
			return fmt.Errorf("%w: template %s", errStale, call.Template)
		}
	}
	after, err := s.gateway.Metrics(ctx)
	if err == nil && after.Since(before)["hits_total"] == 0 {
		return errNoHits
	}
	return err
}
