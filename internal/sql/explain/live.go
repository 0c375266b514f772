package explain

import (
	"context"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/sql/install"
	"github.com/cloakroom/cloakroom/internal/sql/policy"
	"github.com/cloakroom/cloakroom/internal/sql/usage"
)

// Live explains a running home's templates to someone who asks again and again. It
// asks the database about each only once for an epoch and a policy.
type Live struct {
	database *pgx.ConnConfig

	// turn guards the rest. It is a channel, so that a caller can give up.
	turn       chan struct{}
	epoch      uint64
	policyText string
	known      map[string]Template
}

// NewLive does not connect.
func NewLive(database *pgx.ConnConfig) *Live {
	return &Live{database: database, turn: make(chan struct{}, 1)}
}

// Explain keeps what it has found out even if it fails, so the next call gets further.
func (l *Live) Explain(ctx context.Context, epoch uint64, state State) (Report, error) {
	select {
	case l.turn <- struct{}{}:
		defer func() { <-l.turn }()
	case <-ctx.Done():
		return Report{}, ctx.Err()
	}
	current := map[string]Template{}
	var unknown []usage.Template
	for _, entry := range state.Templates {
		if t, ok := l.known[entry.Name()]; ok && epoch == l.epoch && state.PolicyText == l.policyText {
			current[entry.Name()] = t
		} else {
			unknown = append(unknown, entry.Template)
		}
	}
	l.known, l.epoch, l.policyText = current, epoch, state.PolicyText
	if err := l.learn(ctx, state, unknown); err != nil {
		return Report{}, err
	}
	report := Report{Policy: state.PolicyName, Live: true, Always: slices.Clone(always)}
	for _, entry := range state.Templates {
		t := l.known[entry.Name()]
		t.count(entry)
		report.Templates = append(report.Templates, t)
	}
	return report, nil
}

func (l *Live) learn(ctx context.Context, state State, templates []usage.Template) (err error) {
	if len(templates) == 0 {
		return nil
	}
	a := analyst{strategy: state.Strategy}
	if state.PolicyText != "" {
		if a.policy, err = policy.Parse(state.PolicyName, state.PolicyText); err != nil {
			return err
		}
	}
	if a.conn, err = install.Connect(ctx, l.database); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, a.conn.Close(ctx)) }()
	for _, template := range templates {
		t, err := a.explain(ctx, template)
		if err != nil {
			return err
		}
		l.known[template.Name()] = t
	}
	return nil
}
