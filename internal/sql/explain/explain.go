// Package explain says of a statement whether it is cached, which writes drop its
// results, what the edge learns of it, and how often it is a hit. It reads all that
// from the plan that the tags are made by.
package explain

import (
	"context"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/sql/install"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/policy"
	"github.com/cloakroom/cloakroom/internal/sql/usage"
)

// State is what a running home tells.
type State struct {
	PolicyName, PolicyText string
	// Problem says why the policy file is not in force.
	Problem   string
	Strategy  plan.Strategy
	Templates []usage.Entry
}

// Options say what to explain.
type Options struct {
	Database *pgx.ConnConfig
	// Home is nil if no running home is to be asked.
	Home *Socket
	// Policy, if not nil, takes the place of home's.
	Policy *policy.Policy
	// Statement is nil for all live templates.
	Statement *string
}

// Report is the command's output.
type Report struct {
	// Policy is the file's name, and empty for the default.
	Policy string `json:"policy"`
	// Live is set if a running home gave its figures.
	Live     bool     `json:"live"`
	Warnings []string `json:"warnings"`
	// Always is what the edge learns under any policy.
	Always    []string   `json:"edge_always_learns"`
	Templates []Template `json:"templates"`
}

// Template explains one template.
type Template struct {
	SQL    string `json:"template"`
	Cached bool   `json:"cached"`
	Reason string `json:"reason,omitempty"`
	// Exact is plan.Plan's.
	Exact         bool           `json:"exact"`
	InvalidatedBy []Invalidation `json:"invalidated_by"`
	Learns        []Leak         `json:"edge_learns"`
	Hits          uint64         `json:"hits"`
	Misses        uint64         `json:"misses"`
	// HitRatio is nil before the first lookup.
	HitRatio *float64 `json:"hit_ratio"`
}

// Run changes nothing in the database or at home.
func Run(ctx context.Context, o Options) (report Report, err error) {
	report = Report{Warnings: []string{}, Always: always, Templates: []Template{}}
	state, err := report.askHome(ctx, o)
	if err != nil {
		return report, err
	}
	conn, err := install.Connect(ctx, o.Database)
	if err != nil {
		return report, err
	}
	defer func() { err = errors.Join(err, conn.Close(ctx)) }()
	if err := requireSetup(ctx, conn); err != nil {
		return report, err
	}
	a := analyst{conn: conn, policy: o.Policy, strategy: state.Strategy}
	if a.policy != nil {
		_, err = a.policy.Bind(ctx, conn)
	} else if state.PolicyText != "" {
		a.policy, err = policy.Parse(state.PolicyName, state.PolicyText)
	}
	if err != nil {
		return report, err
	}
	report.Policy, _ = a.policy.Text()
	if o.Statement != nil {
		t, err := a.explainStatement(ctx, o.Database, *o.Statement, state.Templates)
		report.Templates = append(report.Templates, t)
		return report, err
	}
	for _, entry := range state.Templates {
		t, err := a.explain(ctx, entry.Template)
		if err != nil {
			return report, err
		}
		t.count(entry)
		report.Templates = append(report.Templates, t)
	}
	return report, nil
}

// requireSetup asks less than install.Verify, which also wants room for a home.
func requireSetup(ctx context.Context, conn *pgx.Conn) error {
	var intact bool
	if err := conn.QueryRow(ctx, "SELECT "+install.IntactSQL).Scan(&intact); err != nil || intact {
		return err
	}
	return install.ErrNotSetUp
}

// askHome does without home for one statement, unless that would mean guessing at
// its policy in silence.
func (r *Report) askHome(ctx context.Context, o Options) (state State, err error) {
	err = errors.New("no --state was given, so no running home was asked")
	if o.Home != nil {
		state, err = o.Home.ask(ctx)
	}
	switch r.Live = err == nil; {
	case err != nil && o.Statement == nil:
		return state, err
	case err != nil && o.Policy == nil:
		r.Warnings = append(r.Warnings, err.Error()+"; this is for the default policy, and has no hit ratio")
	case err != nil:
		r.Warnings = append(r.Warnings, err.Error()+"; this has no hit ratio")
	case o.Policy != nil:
		r.Warnings = append(r.Warnings, "the hit ratios are those under the running home's own policy")
	case state.Problem != "":
		r.Warnings = append(r.Warnings, "the policy file is not in force: "+state.Problem)
	}
	return state, nil
}

// count adds the gateways' figures. They also know of refusals that do not come from
// the template itself, as when its table has too many watches.
func (t *Template) count(entries ...usage.Entry) {
	for _, entry := range entries {
		t.Hits, t.Misses = t.Hits+entry.Hits, t.Misses+entry.Misses
	}
	if lookups := t.Hits + t.Misses; lookups > 0 {
		t.HitRatio = new(float64(t.Hits) / float64(lookups))
	}
	if t.Cached && len(entries) > 0 && !slices.ContainsFunc(entries, func(e usage.Entry) bool { return e.Refusal == "" }) {
		t.refuse("when a gateway last asked, " + entries[0].Refusal)
	}
}

func (t *Template) refuse(reason string) {
	t.Cached, t.Exact, t.Reason, t.InvalidatedBy, t.Learns = false, false, reason, []Invalidation{}, []Leak{}
}
