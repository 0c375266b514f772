package cachebench

import (
	"context"
	"errors"
	"fmt"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// The inserts add one key for this many, which the arena's spare quarter holds.
const keysPerInsert = 10

func (s *session) treeIndex(ctx context.Context) error {
	ordered := s.paperStore("tree index")
	ordered.ordered = true
	return s.withPair(ctx, ordered, s.paperStore("the hash index"), func(tree, hash entrant) error {
		for _, mix := range []workload.Mix{
			readOnly, {Skew: workload.Uniform, ReadPercent: 100},
			readMostly, {Skew: ycsbSkew, ReadPercent: 50},
		} {
			result, err := s.compare(ctx, tree, hash, mix)
			if err != nil {
				return err
			}
			if mix.ReadPercent == 100 && tree.data.Keys() == inProcessKeys {
				result.Judge(report.Target{AtLeast: 1.0 / 3})
			}
			result.Point.Label = fmt.Sprint(mix.ReadPercent, "% gets")
			s.record(result)
		}
		return s.compareInserts(ctx, tree, hash)
	})
}

// compareInserts counts its rounds out, so that both sides grow alike and no
// key comes twice.
func (s *session) compareInserts(ctx context.Context, tree, hash entrant) error {
	keys := tree.data.Keys()
	roundOps := max(keys/keysPerInsert/(1+s.Rounds), 1)
	inserts := workload.SetRange(workload.Key(keys), roundOps*(1+s.Rounds))
	inserts.Shuffle(s.Seed)
	result, err := s.raceEntrants(ctx, tree, hash, contest{
		measure: fmt.Sprintf("%s, %v, inserts of new keys", tree.name, tree.data),
		traces:  onBothSides(inserts), roundOps: roundOps,
	})
	if err != nil {
		return err
	}
	if err := errors.Join(tree.checkHolds(keys+len(inserts)), hash.checkHolds(keys+len(inserts))); err != nil {
		return err
	}
	result.Point = report.Point{Series: workload.Mix{Skew: workload.Uniform}.Popularity(), Label: "new keys"}
	s.record(result)
	return nil
}

func (e entrant) checkHolds(items int) error {
	var stats store.Stats
	if err := e.addStats(&stats); err != nil {
		return err
	}
	if stats.Items != uint64(items) {
		return fmt.Errorf("%s holds %d items after the inserts, not %d", e.name, stats.Items, items)
	}
	return nil
}
