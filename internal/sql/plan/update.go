package plan

import (
	"bytes"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

// Row has the columns whose values are known, by name.
type Row map[string]canon.Value

// Change is an insert (no Old), a delete (no New) or an update.
type Change struct{ Old, New Row }

// ignorable is the paper's test: no column that was modified (M) is one that
// selects or is kept. A column that is unknown on either side may be modified.
func (c Change) ignorable(w *Watch) bool {
	for _, name := range w.Used {
		before, knewBefore := c.Old[name]
		after, knowAfter := c.New[name]
		if !knewBefore || !knowAfter || before.Null != after.Null || !bytes.Equal(before.Data, after.Data) {
			return false
		}
	}
	return c.Old != nil && c.New != nil
}

// AppendUpdateTags adds the update clues of a change.
func (t Tagger) AppendUpdateTags(tags []clue.Tag, id uint64, w *Watch, change Change) []clue.Tag {
	if change.ignorable(w) {
		return tags
	}
	tags = append(tags, t.sum(subject(id, tagChanged)))
	if len(w.Equal) == 0 && w.Range == nil {
		return tags
	}
	var ok bool
	if change.New != nil {
		if tags, ok = t.appendValueTags(tags, id, w, change.New); !ok {
			return append(tags, t.All(id))
		}
	}
	if change.Old == nil {
		return tags
	}
	if tags, ok = t.appendValueTags(tags, id, w, change.Old); ok {
		return tags
	}
	key, ok := appendColumns(subject(id, tagRow), w.Key, change.Old)
	if !ok {
		return append(tags, t.All(id))
	}
	return append(tags, t.sum(subject(id, tagDeparted)), t.sum(key))
}

func (t Tagger) appendValueTags(tags []clue.Tag, id uint64, w *Watch, row Row) (_ []clue.Tag, ok bool) {
	values, ok := appendColumns(subject(id, tagValues), w.Equal, row)
	if !ok {
		return tags, false
	}
	if w.Range == nil {
		return append(tags, t.sum(values)), true
	}
	value, known := row[w.Range.Name]
	if known && value.Null {
		return tags, true // NULL is in no range
	}
	n, ok := w.Range.Family.Ordinal(value)
	if !known || !ok {
		return tags, false
	}
	return t.appendBlocksAround(tags, values, n), true
}

func appendColumns(b []byte, columns []Column, row Row) (_ []byte, ok bool) {
	for _, column := range columns {
		value, known := row[column.Name]
		if b, ok = column.Family.Append(b, value); !known || !ok {
			return nil, false
		}
	}
	return b, true
}
