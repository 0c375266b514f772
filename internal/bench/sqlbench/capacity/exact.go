package capacity

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/webapp"
)

// exactTemplates asks `sql explain` about each query template, used in the run or not.
func (s *site) exactTemplates(ctx context.Context, suite string) (report.Result, error) {
	var exact int
	var others []string
	for _, name := range slices.Sorted(maps.Keys(s.application.Templates)) {
		sql := s.application.Templates[name]
		if !webapp.IsRead(sql) {
			continue
		}
		output, err := s.rig.Run(ctx, "explain", "--database", s.url(s.rig.Address), "--json", sql)
		if err != nil {
			return report.Result{}, err
		}
		var explained struct {
			Templates []struct{ Cached, Exact bool }
		}
		switch err := json.Unmarshal(output, &explained); {
		case err != nil || len(explained.Templates) != 1:
			return report.Result{}, fmt.Errorf("sql explain gave no verdict on template %s", name)
		case !explained.Templates[0].Cached:
			others = append(others, name+" (not cached)")
		case !explained.Templates[0].Exact:
			others = append(others, name)
		default:
			exact++
		}
	}
	queries := exact + len(others)
	result := report.Summarize(suite+", query templates with exact clues", "", report.Percent, []report.Round{{Ours: 100 * float64(exact) / float64(queries)}})
	result.Suite, result.Unplotted = suite, true
	result.Note = fmt.Sprintf("%d of %d, beside %d update templates", exact, queries, len(s.application.Templates)-queries)
	if len(others) > 0 {
		result.Note += "; not " + strings.Join(others, ", ")
	}
	return result, nil
}
