package store

import (
	"math/rand/v2"
	"testing"
)

// BenchmarkChurn is for profiles. It overwrites a store that is three quarters
// full, after the cleaner has reached its steady state.
func BenchmarkChurn(b *testing.B) {
	const keys = 1 << 20
	for name, shared := range map[string]bool{"private": false, "shared": true} {
		b.Run(name, func(b *testing.B) {
			s := must(Open(Config{ArenaSize: 256 * mib, Shared: shared}))
			defer s.Close()
			zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 1)), 1.001, 1, keys-1)
			trace, value, buffer := make([]byte, 0, 4*keys*16), make([]byte, 128), make([]byte, 0, 128)
			for n := range 4 * keys {
				trace = append(trace, keyOf(int(zipf.Uint64())*7919%keys)...)
				if n < keys {
					must(s.Set(keyOf(n), Item{Value: value}))
				}
			}
			n := 0
			step := func() {
				if key := trace[n%(4*keys)*16:][:16]; n%2 == 0 {
					must(s.Set(key, Item{Value: value}))
				} else {
					must(s.Get(key, buffer))
				}
				n++
			}
			for range 2 * keys {
				step()
			}
			must(0, s.ResetStats())
			for b.Loop() {
				step()
			}
			b.ReportMetric(2*float64(must(s.Stats()).Relocations)/float64(b.N), "moves/set")
		})
	}
}

func BenchmarkHotGet(b *testing.B) {
	s := must(Open(Config{}))
	defer s.Close()
	keys, buffer := make([][]byte, 1024), make([]byte, 0, 128)
	for n := range keys {
		keys[n] = keyOf(n)
		must(s.Set(keys[n], Item{Value: buffer[:128]}))
	}
	for n := 0; b.Loop(); n++ {
		must(s.Get(keys[n%len(keys)], buffer))
	}
}
