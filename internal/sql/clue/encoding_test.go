package clue

import (
	"bytes"
	"testing"
)

func FuzzWhatDecodesEncodesAlike(f *testing.F) {
	position := Position{1, 2}
	for _, data := range [][]byte{
		Batch{position, []Tag{3, 4}}.Encode(), Lookup{Key{5}, position}.Encode(),
		Answer{Hit, []byte("x")}.Encode(), Fill{Key{5}, position, []Tag{6}, []byte("y")}.Encode(),
	} {
		for size := range len(data) + 1 {
			f.Add(data[:size])
		}
	}
	f.Add(append(position.Append(nil), 0xff, 0xff, 0xff, 0xff))
	f.Fuzz(func(t *testing.T, data []byte) {
		check := func(message interface{ Encode() []byte }, err error) {
			if err == nil && !bytes.Equal(message.Encode(), data) {
				t.Errorf("%x became %+v", data, message)
			}
		}
		check(DecodeBatch(data))
		check(DecodeLookup(data))
		check(DecodeAnswer(data))
		check(DecodeFill(data))
	})
}
