package capacity

import (
	"testing"

	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/link"
	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/webapp"
)

func TestEveryByteHasOneCause(t *testing.T) {
	const reply = 1000
	d, known, traffic := demand{interactions: 1, byTemplate: map[string]float64{}}, answers{}, link.Traffic{}
	for _, step := range []struct {
		template      string
		id            int
		answer        uint64
		replies, feed float64
	}{
		{"read", 1, 7, reply, 0},
		{"read", 2, 7, reply, 0},
		{"read", 1, 7, 0, 0}, // a hit
		{"write", 1, 0, reply, 300},
		{"read", 1, 8, reply + 200, 0}, // a probe and a change
		{"read", 2, 7, reply, 0},       // a needless miss
		{"read", 2, 7, 150, 0},         // a probe and a hit
	} {
		traffic.Replies += step.replies
		traffic.Down += step.replies + step.feed
		call := webapp.Call{Template: step.template, Parameters: []any{step.id}, Answer: step.answer, ReplyBytes: reply - 52}
		d.add(call, known.causeOf(call, step.template == "read"), traffic)
	}
	want := [causes]float64{firstRead: 2000, changedResult: 1000, write: 1000, sameResult: 1000, sessionCheck: 350, feed: 300}
	if d.byCause != want || d.idealPerInteraction() != 4000 || d.perInteraction() != 5650 {
		t.Errorf("got %v, of which the ideal has %v", d.byCause, d.idealPerInteraction())
	}
}
