package capacity

import (
	"context"

	"github.com/cloakroom/cloakroom/internal/bench/report"
)

type exactness struct{}

func (s *site) exactTemplates(ctx context.Context) (exactness, error) { return exactness{}, nil }
func (exactness) result(suite string) report.Result                   { return report.Result{Suite: suite} }
