package service

import (
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/protocol"
	"github.com/cloakroom/cloakroom/internal/cache/store"
)

func TestEveryMetricHasItsFigure(t *testing.T) {
	items, err := store.Open(store.Config{})
	if err != nil {
		t.Fatal(err)
	}
	defer items.Close()
	settings := protocol.Settings{Local: func() protocol.LocalStats { return protocol.LocalStats{} }}
	figures, err := protocol.NewHandler(items, settings).Figures()
	if err != nil {
		t.Fatal(err)
	}
	for _, m := range statMetrics {
		if _, found := figures[m.stat]; !found && m.stat != hitRatioStat {
			t.Errorf("stats has no %s, so its metric would stay at zero", m.stat)
		}
	}
}
