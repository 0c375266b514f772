package canon

import (
	"bytes"
	"encoding/binary"

	"github.com/jackc/pgx/v5/pgtype"
)

// ElementFamily is FamilyOf for the elements of an array type.
func ElementFamily(oid uint32) Family {
	switch oid {
	case pgtype.Int2ArrayOID, pgtype.Int4ArrayOID, pgtype.Int8ArrayOID:
		return Integer
	case pgtype.TextArrayOID, pgtype.VarcharArrayOID:
		return Text
	case pgtype.BoolArrayOID:
		return Bool
	case pgtype.UUIDArrayOID:
		return UUID
	case pgtype.DateArrayOID:
		return Date
	case pgtype.TimestampArrayOID:
		return Timestamp
	case pgtype.TimestamptzArrayOID:
		return TimestampTZ
	}
	return None
}

// Elements takes apart an array of one dimension, spelled as drivers spell it.
func Elements(array Value) (elements []Value, ok bool) {
	switch {
	case array.Null:
		return nil, true
	case array.Binary:
		return binaryElements(array.Data)
	}
	return textElements(array.Data)
}

// binaryElements reads dimensions (4) | flags (4) | type (4) | length (4) | lower
// bound (4), and then each element behind its size.
func binaryElements(data []byte) (elements []Value, ok bool) {
	const emptyHeader, header = 12, 20
	if len(data) < header || binary.BigEndian.Uint32(data) != 1 {
		return nil, len(data) == emptyHeader && binary.BigEndian.Uint32(data) == 0
	}
	for data = data[header:]; len(data) >= 4; {
		size := int(int32(binary.BigEndian.Uint32(data)))
		if data = data[4:]; size < -1 || size > len(data) {
			return nil, false
		}
		elements = append(elements, Value{Data: data[:max(size, 0)], Binary: true, Null: size == -1})
		data = data[max(size, 0):]
	}
	return elements, len(data) == 0
}

// textElements takes no escapes, and no bare NULL, whose meaning is a setting.
func textElements(data []byte) (elements []Value, ok bool) {
	if len(data) < 2 || data[0] != '{' || data[len(data)-1] != '}' || bytes.IndexByte(data, '\\') >= 0 {
		return nil, false
	}
	if len(data) == 2 {
		return nil, true
	}
	for item := range bytes.SplitSeq(data[1:len(data)-1], []byte(",")) {
		item = bytes.Trim(item, " ")
		quoted := len(item) >= 2 && item[0] == '"' && item[len(item)-1] == '"'
		if quoted {
			item = item[1 : len(item)-1]
		} else if len(item) == 0 || bytes.ContainsAny(item, "{}\t\n\r\v\f") || bytes.EqualFold(item, []byte("null")) {
			return nil, false
		}
		if bytes.IndexByte(item, '"') >= 0 {
			return nil, false
		}
		elements = append(elements, Value{Data: item})
	}
	return elements, true
}
