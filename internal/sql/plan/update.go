package plan

import (
	"math"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

// maxJoinedTags bounds the tags for all the tuples of one row.
const maxJoinedTags = 4096

// update makes the tags of one change under one watch.
type update struct {
	Tagger
	id    uint64
	watch *Watch
	tags  []clue.Tag
	terse bool
	// If the row only slides, it does so between low and high.
	slides    bool
	low, high int64
}

// AppendUpdateTags adds the update clues of a change. Whatever is unknown about it
// makes them match more.
func (t Tagger) AppendUpdateTags(tags []clue.Tag, id uint64, w *Watch, change Change, found Findings) []clue.Tag {
	switch {
	case w.Blind:
		return append(tags, t.All(id, w))
	case change.Ignorable(w):
		return tags
	}
	u := update{Tagger: t, id: id, watch: w, terse: found.Terse, tags: append(tags, t.sum(subject(id, tagChanged)))}
	if u.addRise(change) || change.stays(w) && u.addStayingRow(change.Old) {
		return u.tags
	}
	u.low, u.high, u.slides = change.slide(w)
	if change.New != nil && !u.addVersion(change.New, found.New) {
		return append(u.tags, t.All(id, w))
	}
	if change.Old == nil || u.slides || !w.Limited && u.addVersion(change.Old, found.Old) {
		return u.tags
	}
	key, ok := appendColumns(subject(id, tagRow), w.Key, Tuple{change.Old})
	if !ok {
		return append(u.tags, t.All(id, w))
	}
	return append(u.tags, t.sum(subject(id, tagDeparted)), t.sum(key))
}

func (u *update) addStayingRow(row Row) (ok bool) {
	key, knowKey := appendColumns(subject(u.id, tagRow), u.watch.Key, Tuple{row})
	values, knowValues := appendColumns(subject(u.id, tagOwn), u.watch.Own.Equal, Tuple{row})
	if ok = knowKey && knowValues; ok {
		u.tags = append(u.tags, u.sum(key), u.sum(append(values, ofUnkeyed)))
	}
	return ok
}

// addVersion uses the narrowest clue for which enough is known.
func (u *update) addVersion(row Row, found Finding) (ok bool) {
	start := len(u.tags)
	ok = found.Joined
	for i := 0; ok && i < len(found.Tuples); i++ {
		ok = u.addTuple(tagJoined, &u.watch.Joined, found.Tuples[i], Finding{}) && len(u.tags)-start <= maxJoinedTags
	}
	if ok {
		return true
	}
	u.tags = u.tags[:start]
	return u.addTuple(tagOwn, &u.watch.Own, Tuple{row}, found)
}

func (u *update) addTuple(kind byte, s *Selection, tuple Tuple, found Finding) (ok bool) {
	values, ok := appendColumns(subject(u.id, kind), s.Equal, tuple)
	switch {
	case !ok:
		return false
	case found.Ranked && !u.terse:
		u.tags = u.axis(values, ofRank).appendPoint(u.tags, min(found.Rank, MaxRank), rankBits+1)
	case s.Range == nil || u.terse:
		u.tags = append(u.tags, u.sum(values))
	case u.slides:
		u.addCrossedBounds(values, s)
	default:
		return u.addPlaceInRange(values, s, tuple)
	}
	return true
}

// addCrossedBounds matches the results that a sliding row enters or leaves.
func (u *update) addCrossedBounds(values []byte, s *Selection) {
	if s.Lower {
		u.tags = u.axis(values, ofLowerBound).appendRange(u.tags, u.low+1, u.high)
	}
	if s.Upper {
		u.tags = u.axis(values, ofUpperBound).appendRange(u.tags, u.low, u.high-1)
	}
}

func (u *update) addPlaceInRange(values []byte, s *Selection, tuple Tuple) (ok bool) {
	value, known := tuple[s.Range.Join][s.Range.Name]
	n, ok := s.Range.Family.Ordinal(value)
	switch {
	case known && value.Null: // it is in no range
	case !known || !ok:
		return false
	case !s.byBounds():
		u.tags = u.axis(values, ofValue).appendPoint(u.tags, s.Range.Rule.Point(n), 64)
	case s.Lower:
		u.tags = u.axis(values, ofLowerBound).appendRange(u.tags, math.MinInt64, n)
	default:
		u.tags = u.axis(values, ofUpperBound).appendRange(u.tags, n, math.MaxInt64)
	}
	return true
}

func appendColumns(b []byte, columns []Column, tuple Tuple) (_ []byte, ok bool) {
	for _, column := range columns {
		value, known := tuple[column.Join][column.Name]
		if b, ok = column.append(b, value); !known || !ok {
			return nil, false
		}
	}
	return b, true
}
