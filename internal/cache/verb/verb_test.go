package verb

import (
	"errors"
	"math"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// Package protocol compares the verbs with memcached's. These tests cover what
// only a direct caller can reach.

const itemLimit = 4 << 10

var key = []byte("k")

func storeWith(t *testing.T, value string) *store.Store {
	t.Helper()
	s, err := store.Open(store.Config{ArenaSize: 4 << 20, MaxItemSize: itemLimit})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	if _, err := Store(s, key, &Write{Value: []byte(value)}, nil); err != nil {
		t.Fatal(err)
	}
	return s
}

func TestOversizedWrite(t *testing.T) {
	value := make([]byte, itemLimit-Footprint(len(key), 0, 0)+1)
	for mode, want := range map[Mode]error{Set: store.ErrNotFound, Replace: nil, Append: nil} {
		s := storeWith(t, "old")
		if _, err := Store(s, key, &Write{Mode: mode, Value: value}, nil); !errors.Is(err, store.ErrTooLarge) {
			t.Errorf("mode %d: %v", mode, err)
		}
		if _, err := s.Get(key, nil); !errors.Is(err, want) {
			t.Errorf("mode %d: a get then gives %v, want %v", mode, err, want)
		}
	}
}

func TestAnyScratchWillDo(t *testing.T) {
	for _, scratch := range [][]byte{nil, []byte("ab"), []byte("leftovers from an earlier call")} {
		s := storeWith(t, "9")
		_, prependErr := Store(s, key, &Write{Mode: Prepend, Value: []byte("129")}, scratch)
		_, countErr := Count(s, key, &Step{Delta: 1}, scratch)
		_, appendErr := Store(s, key, &Write{Mode: Append, Value: []byte("!")}, scratch)
		item, getErr := GetAndTouch(s, key, []byte("= "), store.Never)
		if err := errors.Join(prependErr, countErr, appendErr, getErr); err != nil || string(item.Value) != "= 1300!" {
			t.Errorf("got %q, %v", item.Value, err)
		}
	}
}

func TestNumberLimits(t *testing.T) {
	for text, want := range map[string]bool{
		"18446744073709551615": true, "18446744073709551616": false, "184467440737095516150": false,
		"": false, " ": false, "+": false, "-1": false, "-0": true, "\t+1\r": true, "1\x00x": true, "1x": false,
	} {
		if _, ok := ParseUint([]byte(text)); ok != want {
			t.Errorf("ParseUint(%q) accepts: %v", text, ok)
		}
	}
	if n, ok := ParseInt([]byte("-9223372036854775808")); !ok || n != math.MinInt64 {
		t.Errorf("the least int64 reads as %d, %v", n, ok)
	}
	for _, text := range []string{"-9223372036854775809", "9223372036854775808"} {
		if _, ok := ParseInt([]byte(text)); ok {
			t.Errorf("ParseInt accepts %s", text)
		}
	}
}
