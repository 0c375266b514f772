package lookaside

import (
	"context"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

const maxPermits = 4096

// permit says that a session may run a template under the roles of an epoch.
type permit struct {
	plan    *plan.Plan
	session string
}

// permitted takes a request that has just succeeded. It may have done so by a role
// membership that will be gone again before home next looks, leaving no trace. So
// the first success of its kind makes home look now.
func (c *Cache) permitted(request Request) bool {
	e, wanted := request.Lease.epoch, permit{request.Plan, request.Session}
	e.mu.RLock()
	known := e.permits[wanted]
	e.mu.RUnlock()
	if known {
		return true
	}
	if c.renew(context.Background(), clue.Lease) != nil || c.lease.Load().epoch != e {
		return false
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.permits) == maxPermits {
		clear(e.permits)
	}
	e.permits[wanted] = true
	return true
}
