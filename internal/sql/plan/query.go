package plan

import (
	"math"
	"slices"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

const (
	maxResultClues = 1024
	// MaxRank is where home stops counting the rows before a row.
	MaxRank  = 1<<rankBits - 1
	rankBits = 8
)

// QueryTags returns the query clues of a result. They answer whatever home may
// publish, with lookups or without, so home may change its ways at any time.
func (t Tagger) QueryTags(p *Plan, parameters []canon.Value, rows [][]canon.Value) []clue.Tag {
	var tags []clue.Tag
	for i := range p.Reads {
		read := &p.Reads[i]
		if tags = append(tags, t.All(read.ID, &read.Watch)); read.Watch.Blind {
			continue
		}
		room := (clue.MaxEntryTags-len(tags))/(len(p.Reads)-i) - 3
		selecting, ok := t.parameterTags(read, parameters, read.reach(parameters, rows), room)
		if !ok {
			tags = append(tags, t.sum(subject(read.ID, tagChanged)))
			continue
		}
		if read.Watch.Rise != nil {
			selecting = append(selecting, t.gapTags(read, rows, room-len(selecting))...)
		}
		leaving, keyed := t.resultTags(read, rows, room-len(selecting))
		if !keyed && read.Watch.Stays {
			leaving = t.unkeyedTags(read, parameters, room-len(selecting))
		}
		if !keyed || read.Watch.Offset {
			leaving = append(leaving, t.sum(subject(read.ID, tagDeparted)))
		}
		tags = append(append(tags, selecting...), leaving...)
	}
	return tags
}

// unkeyedTags match the rows that stay, for a result that cannot name its own.
func (t Tagger) unkeyedTags(read *Read, parameters []canon.Value, room int) (tags []clue.Tag) {
	groups, ok := read.Own.groups(subject(read.ID, tagOwn), &read.Watch.Own, parameters, room)
	if !ok {
		return []clue.Tag{t.sum(subject(read.ID, tagChanged))}
	}
	for _, values := range groups {
		tags = append(tags, t.sum(append(values, ofUnkeyed)))
	}
	return tags
}

// parameterTags match every row that the query could select.
func (t Tagger) parameterTags(read *Read, parameters []canon.Value, reach span, room int) (tags []clue.Tag, ok bool) {
	w := &read.Watch
	add := func(kind byte, s *Selection, binding Binding) bool {
		groups, ok := binding.groups(subject(read.ID, kind), s, parameters, room)
		for i := 0; ok && i < len(groups); i++ {
			tags, ok = t.appendSelecting(tags, groups[i], read, s, binding, parameters, reach)
			ok = ok && len(tags) <= room
		}
		return ok
	}
	ok = add(tagOwn, &w.Own, read.Own) && (len(w.Joins) == 0 || add(tagJoined, &w.Joined, read.Joined))
	return tags, ok
}

func (t Tagger) appendSelecting(tags []clue.Tag, values []byte, read *Read, s *Selection, binding Binding, parameters []canon.Value, reach span) (_ []clue.Tag, ok bool) {
	tags = append(tags, t.sum(values))
	if read.Watch.Order != nil {
		depth, ok := read.depth(parameters)
		return t.axis(values, ofRank).appendRange(tags, 0, min(depth-1, MaxRank)), ok
	}
	if s.Range == nil {
		return tags, true
	}
	low, high, ok := binding.limits(s.Range.Family, parameters)
	low, high = max(low, reach.low), min(high, reach.high)
	if !s.byBounds() {
		from, to := s.Range.Rule.Range(low, high)
		if tags = t.axis(values, ofValue).appendRange(tags, from, to); !read.Watch.Slides {
			return tags, ok
		}
	}
	if s.Lower {
		tags = t.axis(values, ofLowerBound).appendPoint(tags, low, 64)
	}
	if s.Upper {
		tags = t.axis(values, ofUpperBound).appendPoint(tags, high, 64)
	}
	return tags, ok
}

// groups returns a subject for each combination of values that the query asks for.
func (b Binding) groups(start []byte, s *Selection, parameters []canon.Value, most int) (groups [][]byte, ok bool) {
	groups = [][]byte{start}
	for i, column := range s.Equal {
		values, ok := b.Equal[i].values(parameters)
		if !ok || len(groups)*len(values) > most {
			return nil, false
		}
		longer := make([][]byte, 0, len(groups)*len(values))
		for _, group := range groups {
			for _, value := range values {
				next, ok := column.append(slices.Clip(group), value)
				if !ok {
					return nil, false
				}
				longer = append(longer, next)
			}
		}
		groups = longer
	}
	return groups, true
}

func (c Choice) values(parameters []canon.Value) (values []canon.Value, ok bool) {
	for _, parameter := range c.Parameters {
		elements := parameters[parameter : parameter+1]
		if c.Array {
			if elements, ok = canon.Elements(parameters[parameter]); !ok {
				return nil, false
			}
		}
		values = append(values, elements...)
	}
	return values, true
}

// limits returns the least and the greatest value that the bounds let through.
func (b Binding) limits(family canon.Family, parameters []canon.Value) (low, high int64, ok bool) {
	low, high = math.MinInt64, math.MaxInt64
	for _, bound := range b.Bounds {
		n, ok := family.Ordinal(parameters[bound.Parameter])
		switch {
		case !ok:
			return 0, 0, false
		case bound.Upper && bound.Strict && n > math.MinInt64:
			high = min(high, n-1)
		case bound.Upper:
			high = min(high, n)
		case bound.Strict && n < math.MaxInt64:
			low = max(low, n+1)
		default:
			low = max(low, n)
		}
	}
	return low, high, true
}

// depth is the number of rows up to the end of the page. LIMIT NULL has no end.
func (r *Read) depth(parameters []canon.Value) (depth int64, ok bool) {
	for _, parameter := range r.Depth {
		n, ok := canon.Integer.Ordinal(parameters[parameter])
		if !ok || n < 0 {
			return 0, false
		}
		depth += min(n, MaxRank+1)
	}
	return depth, true
}

// resultTags match the rows that are in the result.
func (t Tagger) resultTags(read *Read, rows [][]canon.Value, room int) (tags []clue.Tag, ok bool) {
	if len(read.Watch.Key) == 0 || len(rows) > min(room, maxResultClues) {
		return nil, false
	}
	for _, row := range rows {
		key := subject(read.ID, tagRow)
		for i, column := range read.Watch.Key {
			if read.Key[i] >= len(row) {
				return nil, false
			}
			if key, ok = column.append(key, row[read.Key[i]]); !ok {
				return nil, false
			}
		}
		tags = append(tags, t.sum(key))
	}
	return tags, true
}

// append is the one way into a tag for a value that is compared for equality.
func (c Column) append(b []byte, v canon.Value) ([]byte, bool) { return c.Rule.Append(b, c.Family, v) }
