package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/merkle"
	"github.com/cloakroom/cloakroom/internal/cache/region"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

// victim is a store whose arena file the test changes, as another process would.
type victim struct {
	fixture
	file                   *os.File
	nodes, buckets, values span
}

type span struct{ start, end int64 }

func openVictim(t *testing.T, config Config) victim {
	t.Helper()
	config.ArenaFile = filepath.Join(t.TempDir(), "arena")
	v := victim{fixture: open(t, config)}
	var err error
	if v.file, err = os.OpenFile(config.ArenaFile, os.O_RDWR, 0); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = v.file.Close() })
	return v
}

// locate finds the parts of the only shard.
func (v *victim) locate() {
	plan, _ := planLayout(v.config)
	v.nodes = span{region.HeaderSize, region.HeaderSize + plan.tree.InnerSize()}
	v.buckets = span{v.nodes.end, v.nodes.end + int64(v.stats().Buckets)*merkle.StoredLeafSize}
	v.values = span{v.nodes.end + int64(v.stats().IndexBytes), v.config.ArenaSize}
}

func (v victim) read(s span) []byte {
	data := make([]byte, s.end-s.start)
	_, _ = v.file.ReadAt(data, s.start)
	return data
}

func (v victim) write(offset int64, data []byte) { _, _ = v.file.WriteAt(data, offset) }

func (v victim) whole() span { return span{0, v.config.ArenaSize} }

// attacks change part s of the arena, which held old some time ago.
var attacks = map[string]func(v victim, s span, old []byte){
	"flip": func(v victim, s span, _ []byte) {
		data := v.read(s)
		for i := 0; i < len(data); i += 47 {
			data[i] ^= 0x10
		}
		v.write(s.start, data)
	},
	"zero": func(v victim, s span, _ []byte) { v.write(s.start, make([]byte, s.end-s.start)) },
	"swap": func(v victim, s span, _ []byte) {
		const unit = 3 * 256 // a whole number of buckets, and of inner nodes
		data := v.read(s)
		v.write(s.start, append(data[unit:], data[:unit]...))
	},
	"replay": func(v victim, s span, old []byte) { v.write(s.start, old[s.start:s.end]) },
	"cut":    func(v victim, s span, _ []byte) { _ = v.file.Truncate(s.start) },
}

func TestAttacksAreNoticedAndSurvived(t *testing.T) {
	onBothIndexes(t, testAttacksAreNoticedAndSurvived)
}

func testAttacksAreNoticedAndSurvived(t *testing.T, ordered bool) {
	const keys = 1500
	for name, attack := range attacks {
		for _, part := range []string{"nodes", "buckets", "records", "arena"} {
			t.Run(name+" "+part, func(t *testing.T) {
				var alarms []string
				config := tiny.with(ordered)
				config.OnTamper = func(err error) { alarms = append(alarms, err.Error()) }
				v := openVictim(t, config)
				v.fill(0, keys, 21)
				old := v.read(v.whole())
				v.fill(0, keys, 20)
				v.locate()
				attack(v, map[string]span{"nodes": v.nodes, "buckets": v.buckets, "records": v.values, "arena": v.whole()}[part], old)

				refused := 0
				for n := range keys {
					switch item, err := v.Get(keyOf(n), nil); {
					case errors.Is(err, integrity.ErrTampered):
						refused++
					case errors.Is(err, ErrNotFound) && refused > 0:
					case err != nil || !bytes.Equal(item.Value, valueOf(n, 20)):
						t.Fatalf("key %d, after %d refusals: %d bytes, %v", n, refused, len(item.Value), err)
					}
				}
				if refused == 0 || v.stats().IntegrityFailures < uint64(refused) || len(alarms) < refused {
					t.Fatalf("%d refusals, %d alarms, %+v", refused, len(alarms), v.stats())
				}
				if want := map[string]string{"nodes": "tree node", "buckets": "bucket", "records": "record"}[part]; name != "cut" && !strings.Contains(alarms[0], want) {
					t.Errorf("the first alarm is %q", alarms[0])
				}
				for n := range 3 * keys { // the cleaner and old nodes may still turn up damage
					_, _ = v.Set(keyOf(n), Item{Value: valueOf(n, 20)})
				}
				v.flush(0)
				if v.fill(0, keys, 22); v.count(0, keys, 22) != keys {
					t.Error("the store did not recover")
				}
				v.audit()
			})
		}
	}
}

func TestOneFlipCostsOnlyItsPart(t *testing.T) {
	const keys = 1500
	for part, mostLost := range map[string]int{"record": 1, "body": 1, "bucket": 20} {
		v := openVictim(t, uncached())
		v.fill(keys, keys+1, 20_000)
		v.fill(0, keys, 20)
		v.forgetBuckets()
		v.locate()
		offset := map[string]int64{"body": v.values.end - 3*4096, "record": v.values.end - 9*4096 + 100, "bucket": v.buckets.start + 3}[part]
		v.write(offset, []byte{^v.read(span{offset, offset + 1})[0]})
		refused := 0
		for n := range keys + 1 {
			if _, err := v.Get(keyOf(n), nil); errors.Is(err, integrity.ErrTampered) {
				refused++
			}
		}
		lost := keys + 1 - v.count(0, keys, 20) - v.count(keys, keys+1, 20_000)
		if stats := v.stats(); refused != 1 || stats.IntegrityFailures != 1 || lost < 1 || lost > mostLost || int(stats.Items) != keys+1-lost {
			t.Errorf("%s: %d refusals, %d lost; %+v", part, refused, lost, stats)
		}
		v.audit()
	}
}

func TestEveryByteOfARecordIsChecked(t *testing.T) {
	v := openVictim(t, tiny)
	for i := int64(0); ; i++ {
		v.flush(0)
		v.set(0, Item{Value: []byte("value"), Flags: 7, Expiry: v.Deadline(60), CAS: 5})
		if i == int64(v.stats().Bytes) {
			break
		}
		offset := v.config.ArenaSize - 4096 + i
		v.write(offset, []byte{v.read(span{offset, offset + 1})[0] ^ 1})
		if _, err := v.Get(keyOf(0), nil); !errors.Is(err, integrity.ErrTampered) {
			t.Fatalf("a flip of byte %d gave %v", i, err)
		}
	}
}

func TestCleanerNoticesForgedHeaders(t *testing.T) {
	for _, forged := range []uint64{0, 1<<64 - 1, 60 << 32, 4000 << 32, 0xff<<56 | 2*66<<32} {
		v := openVictim(t, tiny)
		v.fill(0, 40, 20)
		if err := v.remove(0); err != nil {
			t.Fatal(err)
		}
		v.write(v.config.ArenaSize-4096, binary.LittleEndian.AppendUint64(nil, forged)) // of the dead record
		v.set(40, Item{Expiry: v.Deadline(1)})
		v.time.Add(1)
		v.SweepSome()
		if held, stats := v.count(1, 40, 20), v.stats(); held != 39 || stats.IntegrityFailures != 1 {
			t.Errorf("header %x: %d items are left; %+v", forged, held, stats)
		}
		v.audit()
	}
}

func TestWriteThatMeetsTamperingLeavesNoOldValue(t *testing.T) {
	v := openVictim(t, tiny)
	v.fill(1, 2600, 20)
	v.locate()
	attacks["zero"](v, v.values, nil)
	v.fill(0, 1, 20)
	// This needs room, and so the cleaner meets the damage.
	if _, err := v.Set(keyOf(0), Item{Value: make([]byte, 30_000)}); !errors.Is(err, integrity.ErrTampered) {
		t.Fatalf("the write gave %v", err)
	}
	if v.count(0, 1, 20) != 0 {
		t.Error("the value that was to be replaced is still served")
	}
}

func TestArenaHoldsNoPlaintext(t *testing.T) { onBothIndexes(t, testArenaHoldsNoPlaintext) }

func testArenaHoldsNoPlaintext(t *testing.T, ordered bool) {
	v := openVictim(t, tiny.with(ordered))
	for n := range 500 {
		v.set(n, Item{Value: bytes.Repeat([]byte("marker"), 1+n%50*n%3000), Flags: 0x12345678})
	}
	arena := v.read(v.whole())
	for _, secret := range []string{"marker", "key-0", string(binary.AppendUvarint(nil, 0x12345678))} {
		if bytes.Contains(arena, []byte(secret)) {
			t.Errorf("the arena shows %q", secret)
		}
	}
}

// Each client owns its keys, so it knows what they must hold at any moment.
func TestAttacksWhileRequestsRun(t *testing.T) { onBothIndexes(t, testAttacksWhileRequestsRun) }

func testAttacksWhileRequestsRun(t *testing.T, ordered bool) {
	config := tiny.with(ordered)
	config.ArenaSize, config.TrustedSize, config.NoEviction = 2*mib, 64*kib, true
	v := openVictim(t, config)
	var clients sync.WaitGroup
	var requests, hits atomic.Int64
	const total = 120_000
	for client := range 3 {
		clients.Go(func() {
			random, values := rand.New(rand.NewPCG(11, uint64(client))), map[int][]byte{}
			for step := 0; requests.Add(1) < total; step++ {
				n := client*1000 + random.IntN(1000)
				if random.IntN(2) == 0 {
					values[n] = valueOf(step, random.IntN(30)+n%200/199*9000)
					if _, err := v.Set(keyOf(n), Item{Value: values[n]}); err != nil {
						delete(values, n)
					}
					continue
				}
				want, stored := values[n]
				switch item, err := v.Get(keyOf(n), nil); {
				case err == nil && stored && bytes.Equal(item.Value, want):
					hits.Add(1)
				case errors.Is(err, integrity.ErrTampered):
				case errors.Is(err, ErrNotFound) && (!stored || v.stats().IntegrityFailures > 0):
				default:
					t.Errorf("key %d: %d bytes, %v", n, len(item.Value), err)
				}
			}
		})
	}
	random, names := rand.New(rand.NewPCG(12, 13)), []string{"flip", "zero", "swap", "replay", "replay", "cut"}
	old := v.read(v.whole())
	for next := int64(0); requests.Load() < total; {
		if requests.Load() < next {
			continue
		}
		next += 300
		start := random.Int64N(1<<(15+random.IntN(7))) &^ 255
		attacks[names[random.IntN(len(names)-min(1, random.IntN(20)))]](v, span{start, min(start+1024<<random.IntN(6), v.config.ArenaSize)}, old)
		if random.IntN(10) == 0 {
			old = v.read(v.whole())
		}
	}
	clients.Wait()
	if failures := v.stats().IntegrityFailures; failures < 100 || hits.Load() < total/20 {
		t.Errorf("%d failures, %d hits", failures, hits.Load())
	}
}

func TestForeseeSurvivesAnyRef(t *testing.T) {
	v, random := openVictim(t, tiny), rand.NewChaCha8([32]byte{})
	v.Foresee([][]byte{keyOf(0), nil}) // before the shard's first use
	v.fill(0, 1500, 20)
	v.locate()
	buckets := v.read(v.buckets)
	for start := 0; start < len(buckets); start += merkle.StoredLeafSize {
		const hashesSize = 80
		_, _ = random.Read(buckets[start+hashesSize : start+merkle.LeafSize])
		for ref := start + hashesSize; ref < start+merkle.LeafSize; ref += 16 {
			buckets[ref+6], buckets[ref+7] = 0, 0 // a segment that exists
		}
	}
	v.write(v.buckets.start, buckets)
	before := v.stats()
	for n := range 1500 {
		v.Foresee([][]byte{keyOf(n)})
	}
	if after := v.stats(); after != before {
		t.Errorf("it changed the store: %+v", after)
	}
}
