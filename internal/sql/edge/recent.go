package edge

import "github.com/cloakroom/cloakroom/internal/sql/clue"

const tagsPerGeneration = 64 << 10

// recent remembers when each tag was last in the feed, so that a fill can be
// checked against the clues that passed while its query ran.
type recent struct {
	young, old map[clue.Tag]uint64
	// Every tag after floor is remembered; those after youngFloor are in young.
	floor, youngFloor uint64
}

func newRecent(floor uint64) recent {
	return recent{young: map[clue.Tag]uint64{}, floor: floor, youngFloor: floor}
}

func (r *recent) add(batch clue.Batch) {
	seq := batch.Position.Seq
	for _, tag := range batch.Tags {
		r.young[tag] = seq
	}
	if len(r.young) >= tagsPerGeneration {
		*r = recent{young: map[clue.Tag]uint64{}, old: r.young, floor: r.youngFloor, youngFloor: seq}
	}
}

func (r *recent) untouchedSince(seq uint64, tags []clue.Tag) bool {
	for _, tag := range tags {
		if r.young[tag] > seq || r.old[tag] > seq {
			return false
		}
	}
	return seq >= r.floor
}
