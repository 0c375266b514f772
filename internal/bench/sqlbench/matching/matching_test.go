package matching

import "testing"

// Run fails by itself if a batch drops other results than it should.
func TestEachMeasureIsTakenOnBothSides(t *testing.T) {
	results, err := Run(t.Context(), Options{Rounds: 1, Largest: 2 * smallest})
	if err != nil || len(results) != len(measures) {
		t.Fatalf("%d results: %v", len(results), err)
	}
	for _, result := range results {
		if result.Ours <= 0 || result.Peer <= 0 || result.Target != nil {
			t.Errorf("%+v", result)
		}
	}
}
