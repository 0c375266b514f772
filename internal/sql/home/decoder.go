package home

import (
	"errors"
	"sync/atomic"

	"github.com/jackc/pglogrepl"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

const (
	// Past these limits, a commit only says which tables it changed.
	maxRowsPerTable = 2048
	maxHeldBytes    = 32 << 20
	columnOverhead  = 96
	// identityFlag marks a column of the replica identity.
	identityFlag = 1
)

// commit keeps rows rather than tags, since a watch may be added before it is
// visible.
type commit struct {
	xid    uint32
	end    pglogrepl.LSN
	ddl    bool
	tables map[uint32]*tableChanges
	size   int64
}

type tableChanges struct {
	rows []plan.Change
	// whole is set if any row may have changed.
	whole bool
}

// decoder puts pgoutput's messages together into commits.
type decoder struct {
	relations map[uint32]*pglogrepl.RelationMessage
	open      *commit
	// held is the size of all rows that are not yet published.
	held atomic.Int64
}

func (d *decoder) decode(data []byte) (finished *commit, err error) {
	if len(data) == 0 {
		return nil, errors.New("a record is empty")
	}
	message, err := pglogrepl.Parse(data)
	if err != nil {
		return nil, err
	}
	switch m := message.(type) {
	case *pglogrepl.BeginMessage:
		d.open = &commit{xid: m.Xid, tables: map[uint32]*tableChanges{}}
	case *pglogrepl.RelationMessage:
		d.relations[m.RelationID] = m
	case *pglogrepl.LogicalDecodingMessage:
		if d.open != nil && m.Prefix == "cloakroom.ddl" {
			d.open.ddl = true
		}
	default:
		if d.open == nil {
			return nil, errors.New("a change is outside any transaction")
		}
		return d.decodeChange(message), nil
	}
	return nil, nil
}

func (d *decoder) decodeChange(message pglogrepl.Message) (finished *commit) {
	switch m := message.(type) {
	case *pglogrepl.InsertMessage:
		d.add(m.RelationID, plan.Change{New: d.row(m.RelationID, m.Tuple, false)})
	case *pglogrepl.DeleteMessage:
		d.add(m.RelationID, plan.Change{Old: d.row(m.RelationID, m.OldTuple, m.OldTupleType != pglogrepl.DeleteMessageTupleTypeOld)})
	case *pglogrepl.UpdateMessage:
		d.add(m.RelationID, d.update(m))
	case *pglogrepl.TruncateMessage:
		for _, table := range m.RelationIDs {
			d.open.tables[table] = &tableChanges{whole: true}
		}
	case *pglogrepl.CommitMessage:
		finished, d.open = d.open, nil
		finished.end = m.TransactionEndLSN
	}
	return finished
}

func (d *decoder) update(m *pglogrepl.UpdateMessage) plan.Change {
	old := m.OldTuple
	if old == nil {
		old = m.NewTuple // the key is only sent apart if it changed
	}
	change := plan.Change{
		Old: d.row(m.RelationID, old, m.OldTupleType != pglogrepl.UpdateMessageTupleTypeOld),
		New: d.row(m.RelationID, m.NewTuple, false),
	}
	if relation := d.relations[m.RelationID]; relation != nil && m.NewTuple != nil && len(m.NewTuple.Columns) == len(relation.Columns) {
		for i, value := range m.NewTuple.Columns {
			if value.DataType == pglogrepl.TupleDataTypeToast {
				change.Kept = append(change.Kept, relation.Columns[i].Name)
			}
		}
	}
	change.New = withKeptValues(change)
	return change
}

// row leaves out what the tuple does not tell: unchanged TOAST values, and in a
// key the other columns, which are sent as nulls.
func (d *decoder) row(table uint32, tuple *pglogrepl.TupleData, onlyKey bool) plan.Row {
	row, relation := plan.Row{}, d.relations[table]
	if relation == nil || tuple == nil || len(tuple.Columns) != len(relation.Columns) {
		return row
	}
	for i, value := range tuple.Columns {
		column, null := relation.Columns[i], value.DataType == pglogrepl.TupleDataTypeNull
		if (null || value.DataType == pglogrepl.TupleDataTypeText) && (!onlyKey || column.Flags&identityFlag != 0) {
			row[column.Name] = canon.Value{Data: append([]byte(nil), value.Data...), Null: null}
		}
	}
	return row
}

func (d *decoder) add(table uint32, change plan.Change) {
	changes := d.open.tables[table]
	if changes == nil {
		changes = &tableChanges{}
		d.open.tables[table] = changes
	}
	size := sizeOf(change.Old) + sizeOf(change.New)
	if changes.whole || len(changes.rows) == maxRowsPerTable || d.held.Load()+size > maxHeldBytes {
		*changes = tableChanges{whole: true}
		return
	}
	changes.rows = append(changes.rows, change)
	d.open.size += size
	d.held.Add(size)
}

func sizeOf(row plan.Row) (size int64) {
	for _, value := range row {
		size += int64(len(value.Data)) + columnOverhead
	}
	return size
}
