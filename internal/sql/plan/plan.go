// Package plan is what the two trusted roles share: home's verdict on a template,
// and the rules by which a result and a changed row each get their tags. Those
// rules must agree, so they sit side by side in query.go and update.go.
package plan

import (
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/usage"
)

// Version names the rules by which tags are made. A gateway and a home that differ
// in it cache nothing together.
const Version = 2

// Template asks home for a plan.
type Template struct {
	Version int
	Epoch   clue.Epoch
	SQL     string
	// Types has the parameters' types, with zero for those to be inferred.
	Types []uint32
	// Schemas is the session's effective search path, as an array literal.
	Schemas string
	// Role is the one for which the template has succeeded. Older gateways leave it out.
	Role string `json:",omitempty"`
}

// Usage returns the name under which the template's hits are counted.
func (t Template) Usage() usage.Template {
	return usage.Template{SQL: t.SQL, Types: t.Types, Schemas: t.Schemas}
}

// Plan is home's verdict on a template. It holds for one epoch.
type Plan struct {
	Version int
	// Refusal says why results are not cached. It is empty if they are.
	Refusal string
	// ReadOnly is set if the template can change neither data nor the session. One that is
	// cached may lack it, if only its planning can: then a miss counts as a write.
	ReadOnly bool
	// Exact is set if the clues take in every condition that selects the rows.
	Exact  bool
	Inputs []Input
	// The first version had other reads under the name Reads.
	Reads []Read `json:"Watched"`
	// Counts are set by a gateway, on its own copy.
	Counts *usage.Counts `json:"-"`
}

// In returns the plan as a peer of the given version may use it.
func (p *Plan) In(version int) *Plan {
	if p.Version == version || p.Refusal != "" {
		return p
	}
	return &Plan{Version: version, Refusal: "the gateway and home are of different versions", ReadOnly: p.ReadOnly}
}

// Input says what a parameter's text depends on, besides itself.
type Input struct {
	Family canon.Family
	// Clock is set if it can be 'now'.
	Clock bool
	// Settings is set if DateStyle, TimeZone or the like bear on it.
	Settings bool
}

// Barrier is home's word that every commit visible before it was asked has been
// published, at or before Position.
type Barrier struct {
	Position clue.Position
	// Clock is home's monotonic time, at some moment while it was being asked.
	Clock time.Duration
	// Database tells the database that home follows from any other.
	Database string
}

// DatabaseSQL is the expression for Barrier.Database. It names everything in
// full, since it also runs under a client's search path.
const DatabaseSQL = `pg_catalog.concat(pg_catalog.current_database(), ' ', pg_catalog.encode(
	pg_catalog.timestamptz_send(pg_catalog.pg_postmaster_start_time()), 'hex'))`

// Charge asks home whether it published one of the tags after Stamp, and no later
// than Least. If so, an edge that served the result at Least broke its invariant.
type Charge struct {
	Stamp, Least clue.Position
	Tags         []clue.Tag
}
