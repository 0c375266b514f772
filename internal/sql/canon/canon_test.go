package canon

import (
	"bytes"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgtype"
)

func TestTextAndBinaryAgree(t *testing.T) {
	moment := time.Date(1969, 7, 20, 20, 17, 40, 500_000_000, time.UTC)
	for _, test := range []struct {
		oid   uint32
		value any
		text  string
	}{
		{pgtype.Int2OID, -7, "-7"}, {pgtype.Int4OID, -7, "-007"}, {pgtype.Int8OID, 7, "+7"}, {pgtype.BoolOID, true, "t"},
		{pgtype.DateOID, moment, "1969-07-20"}, {pgtype.TimestampOID, moment, "1969-07-20T20:17:40.5"},
		{pgtype.TimestamptzOID, moment, "1969-07-21 01:47:40.500+05:30"}, {pgtype.TimestamptzOID, moment, "1969-07-20 20:17:40.5+00"},
		{pgtype.UUIDOID, [16]byte{0xab}, "AB000000-0000-0000-0000-000000000000"},
	} {
		data, err := pgtype.NewMap().Encode(test.oid, pgtype.BinaryFormatCode, test.value, nil)
		fromBinary, binaryOK := FamilyOf(test.oid).Append(nil, Value{Data: data, Binary: true})
		fromText, textOK := FamilyOf(test.oid).Append(nil, Value{Data: []byte(test.text)})
		if err != nil || !binaryOK || !textOK || !bytes.Equal(fromBinary, fromText) {
			t.Errorf("%s: %x and %x, %v", test.text, fromBinary, fromText, err)
		}
	}
}

func TestDoubtfulSpellingsHaveNoForm(t *testing.T) {
	for family, texts := range map[Family][]string{
		Integer: {"", " 1", "0x1", "1_0"}, Date: {"01/02/2020", "infinity", "2020-01-02 BC", "2020-13-01"}, None: {"1"},
		Timestamp: {"2020-01-02 00:00:00.1234567", "2020-01-02 24:00:00"}, TimestampTZ: {"2020-01-02", "2020-01-02 00:00:00 EST"},
	} {
		for _, text := range texts {
			if _, ok := family.Append(nil, Value{Data: []byte(text)}); ok {
				t.Errorf("%q has one", text)
			}
		}
	}
}
