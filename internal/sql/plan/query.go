package plan

import (
	"math"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

const maxResultClues = 1024

// QueryTags returns the query clues of a result.
func (t Tagger) QueryTags(p *Plan, parameters []canon.Value, rows [][]canon.Value) []clue.Tag {
	var tags []clue.Tag
	for _, read := range p.Reads {
		tags = append(tags, t.All(read.ID))
		selecting, ok := t.parameterTags(read, parameters)
		if !ok {
			tags = append(tags, t.sum(subject(read.ID, tagChanged)))
			continue
		}
		leaving, ok := t.resultTags(read, rows)
		if !ok {
			leaving = []clue.Tag{t.sum(subject(read.ID, tagDeparted))}
		}
		tags = append(append(tags, selecting...), leaving...)
	}
	return tags
}

// parameterTags match every row that the query could select.
func (t Tagger) parameterTags(read Read, parameters []canon.Value) (tags []clue.Tag, ok bool) {
	values := subject(read.ID, tagValues)
	for i, column := range read.Watch.Equal {
		if values, ok = column.Family.Append(values, parameters[read.Equal[i]]); !ok {
			return nil, false
		}
	}
	if read.Watch.Range == nil {
		return []clue.Tag{t.sum(values)}, len(read.Watch.Equal) > 0
	}
	low, high := int64(math.MinInt64), int64(math.MaxInt64)
	for _, bound := range read.Bounds {
		n, ok := read.Watch.Range.Family.Ordinal(parameters[bound.Parameter])
		if !ok {
			return nil, false
		}
		if bound.Upper {
			if bound.Strict && n > math.MinInt64 {
				n--
			}
			high = min(high, n)
		} else {
			if bound.Strict && n < math.MaxInt64 {
				n++
			}
			low = max(low, n)
		}
	}
	return t.appendBlocksCovering(nil, values, low, high), true
}

// resultTags match the rows that are in the result.
func (t Tagger) resultTags(read Read, rows [][]canon.Value) (tags []clue.Tag, ok bool) {
	if len(read.Key) == 0 || len(rows) > maxResultClues {
		return nil, false
	}
	for _, row := range rows {
		key := subject(read.ID, tagRow)
		for i, column := range read.Watch.Key {
			if read.Key[i] >= len(row) {
				return nil, false
			}
			if key, ok = column.Family.Append(key, row[read.Key[i]]); !ok {
				return nil, false
			}
		}
		tags = append(tags, t.sum(key))
	}
	return tags, true
}
