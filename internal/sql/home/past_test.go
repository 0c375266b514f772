package home

import (
	"testing"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestASnapshotServesOnlyTheWatchesFromBeforeIt(t *testing.T) {
	e := newEpoch(seal.NewKey(), nil)
	spent := &spending{watches: map[uint32]int{}}
	early := e.watchFor(plan.Watch{Tables: []uint32{1}}, spent)
	p := past{epoch: e, newest: e.newestWatch()}
	late := e.watchFor(plan.Watch{Tables: []uint32{2}}, spent)
	if !p.serves(e, early) || p.serves(e, late) || p.serves(newEpoch(seal.NewKey(), nil), early) {
		t.Error("it does not")
	}
}
