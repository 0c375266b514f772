package lookaside

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/statement"
)

// planningHome takes a while over each template.
type planningHome struct {
	peers
	delay time.Duration
}

func (h *planningHome) Plan(context.Context, plan.Template) (*plan.Plan, error) {
	time.Sleep(h.delay)
	return &plan.Plan{Version: plan.Version}, nil
}

func readBy(role string, n int) Read {
	read := Read{SQL: fmt.Sprintf("TABLE %s%d", role, n), Statement: new(statement.Statement), Role: role}
	read.Statement.Parse(read.SQL)
	return read
}

func TestAFloodOfTemplatesPushesOutOnlyItsOwnRolesPlans(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		home := &planningHome{}
		cache := New(seal.NewKey(), home, home, Options{})
		cache.Fence(Dirty)
		lease := cache.Lease()
		ask := func(role string, templates int) {
			for n := range templates {
				cache.AskForPlan(lease, readBy(role, n))
				synctest.Wait()
			}
		}
		ask("modest", 100)
		ask("greedy", 2*maxPlanBytes/planOverhead)
		for n := range 100 {
			if cache.Plan(lease, readBy("modest", n)) == nil {
				t.Fatalf("the other role's plan %d is gone, want all 100 kept", n)
			}
		}
		if held := lease.epoch.verdicts.bytes; held > maxPlanBytes {
			t.Errorf("the plans take %d bytes, want at most %d", held, maxPlanBytes)
		}
	})
}

func TestOneRolesQuestionsLeaveRoomForAnothers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		home := &planningHome{delay: time.Second}
		cache := New(seal.NewKey(), home, home, Options{})
		cache.Fence(Dirty)
		lease := cache.Lease()
		for n := range 2 * maxQuestions {
			cache.AskForPlan(lease, readBy("greedy", n))
		}
		cache.AskForPlan(lease, readBy("modest", 0))
		time.Sleep(2 * home.delay)
		if cache.Plan(lease, readBy("modest", 0)) == nil {
			t.Error("the other role has no plan, want one")
		}
	})
}
