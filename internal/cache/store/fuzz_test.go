package store

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/cloakroom/cloakroom/internal/integrity"
)

// FuzzHostileArena reads its input as steps of five bytes, each a run of requests
// or a change to the arena. Bytes left over choose the ordered index. Each run has
// a new key, so minimizing gets nowhere: fuzz with -fuzzminimizetime 1x.
func FuzzHostileArena(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\xff\x10\x03\x00\x00\x00\x00\x00\x00\x00\xff\x20\x04\x00\x00\xff\x00\x01\x00\x00\xff\x00"))
	f.Add([]byte("\x00\x00\x00\xff\x01\x05\x10\x00\x40\xaa\x00\x00\x03\xff\xfe\x06\xf0\x00\x20\x09\x02\x00\x00\xff\x00"))
	f.Add([]byte("\x00\x00\x00\xff\x10\x05\xf0\x00\x40\xaa\x00\x04\x00\xff\x01\x05\x08\x00\x10\x00\x01"))
	f.Fuzz(func(t *testing.T, script []byte) {
		s, values := open(t, tiny.with(len(script)%5 != 0)), map[int][]byte{}
		saved := make([]byte, s.arena.Size())
		var missing uint64
		get := func(n int) {
			want, stored := values[n]
			s.Foresee([][]byte{keyOf(n)})
			item, err := s.Get(keyOf(n), nil)
			switch {
			case err == nil && stored && bytes.Equal(item.Value, want):
				return
			case errors.Is(err, ErrNotFound) && stored:
				if missing++; s.stats().IntegrityFailures == 0 && missing > s.stats().Evictions {
					t.Fatalf("key %d is gone unnoticed", n)
				}
			case !errors.Is(err, ErrNotFound) && !errors.Is(err, integrity.ErrTampered):
				t.Fatalf("key %d: %d bytes, %v", n, len(item.Value), err)
			}
			if errors.Is(err, ErrNotFound) {
				delete(values, n)
			}
		}
		for step := 0; len(script) >= 5 && step < 40; step, script = step+1, script[5:] {
			kind, where, length, extra := script[0]%7, int(script[1])<<8|int(script[2]), int(script[3]), script[4]
			offset := int64(where) * 4
			size := min(int64(length*length+1), s.arena.Size()-offset)
			switch kind {
			case 3:
				s.arena.Read(saved, 0)
			case 4:
				s.arena.Write(offset, saved[offset:min(offset+5*size, s.arena.Size())])
			case 5:
				s.arena.Write(offset, bytes.Repeat([]byte{extra}, int(size)))
			case 6:
				s.arena.Move(offset, min(int64(extra)*1024, s.arena.Size()-size), size)
			}
			for i := 0; kind < 3 && i < 4*length; i++ {
				switch n := (where + i) % 3000; kind {
				case 0:
					values[n] = valueOf(step<<16+i, int(extra)*(1+i%64/63*100))
					if _, err := s.Set(keyOf(n), Item{Value: values[n]}); errors.Is(err, integrity.ErrTampered) {
						delete(values, n)
					} else if err != nil {
						t.Fatal(err)
					}
				case 1:
					get(n)
				default:
					_ = s.remove(n)
					delete(values, n)
				}
			}
		}
		for n := range 3000 {
			get(n)
		}
		if scanned, err := s.scanAll(Range{}, MaxScan); err == nil {
			for n := range 3000 {
				if _, err := s.Get(keyOf(n), nil); err == nil && !slices.Contains(scanned, string(keyOf(n))) {
					t.Fatalf("a scan missed key %d", n)
				}
			}
		}
	})
}
