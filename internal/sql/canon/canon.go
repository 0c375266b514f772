// Package canon gives equal SQL values one spelling, so that their hashes agree.
// It is strict: a type or a spelling that it is not sure of has no canonical form.
package canon

import (
	"encoding/binary"
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"
)

// Family is a set of types whose values compare with each other.
type Family byte

// The values are part of the protocol between gateway and home.
const (
	None Family = iota
	Integer
	Text
	Bool
	UUID
	Date
	Timestamp
	TimestampTZ
)

// FamilyOf takes a type's object identifier. Text is only canonical under a
// deterministic collation, which is for the caller to check.
func FamilyOf(oid uint32) Family {
	switch oid {
	case pgtype.Int2OID, pgtype.Int4OID, pgtype.Int8OID:
		return Integer
	case pgtype.TextOID, pgtype.VarcharOID:
		return Text
	case pgtype.BoolOID:
		return Bool
	case pgtype.UUIDOID:
		return UUID
	case pgtype.DateOID:
		return Date
	case pgtype.TimestampOID:
		return Timestamp
	case pgtype.TimestamptzOID:
		return TimestampTZ
	}
	return None
}

// Ordered reports whether Ordinal works for the family.
func (f Family) Ordered() bool {
	return f == Integer || f == Date || f == Timestamp || f == TimestampTZ
}

// Value is a datum as the wire protocol has it.
type Value struct {
	Data         []byte
	Binary, Null bool
}

// Append adds the canonical form of v to b. The forms of a list of values can be
// joined without ambiguity.
func (f Family) Append(b []byte, v Value) (_ []byte, ok bool) {
	if v.Null {
		return append(b, 0), true
	}
	b = append(b, 1)
	switch f {
	case Text:
		return append(binary.AppendUvarint(b, uint64(len(v.Data))), v.Data...), true
	case Bool:
		truth, ok := parseBool(v)
		return append(b, truth), ok
	case UUID:
		if v.Binary {
			return append(b, v.Data...), len(v.Data) == 16
		}
		id, err := hex.DecodeString(strings.ReplaceAll(string(v.Data), "-", ""))
		return append(b, id...), err == nil && len(id) == 16
	}
	n, ok := f.Ordinal(v)
	return binary.BigEndian.AppendUint64(b, uint64(n)), ok
}

func parseBool(v Value) (truth byte, ok bool) {
	if v.Binary {
		if len(v.Data) != 1 {
			return 0, false
		}
		return min(v.Data[0], 1), true
	}
	switch string(v.Data) {
	case "t", "true":
		return 1, true
	case "f", "false":
		return 0, true
	}
	return 0, false
}

// Ordinal maps a value to an integer, keeping its order.
func (f Family) Ordinal(v Value) (n int64, ok bool) {
	switch {
	case v.Null || !f.Ordered():
		return 0, false
	case !v.Binary && f == Integer:
		n, err := strconv.ParseInt(string(v.Data), 10, 64)
		return n, err == nil
	case !v.Binary:
		return f.parseTime(string(v.Data))
	case len(v.Data) == 2:
		return int64(int16(binary.BigEndian.Uint16(v.Data))), true
	case len(v.Data) == 4:
		return int64(int32(binary.BigEndian.Uint32(v.Data))), true
	case len(v.Data) == 8:
		return int64(binary.BigEndian.Uint64(v.Data)), true
	}
	return 0, false
}
