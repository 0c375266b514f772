package direct_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/cache"
	"github.com/cloakroom/cloakroom/internal/cache/store"
)

const ledgerKeys = 400

// ledger is shared with a writer, and outlives it. It says which write of each key
// was acknowledged last, and which one was under way. Write zero is a delete.
type ledger struct {
	acknowledged [ledgerKeys]atomic.Uint32
	underWay     atomic.Uint64 // key and write
}

func mapLedger(path string) *ledger {
	file := must(os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600))
	defer file.Close()
	must(0, file.Truncate(int64(unsafe.Sizeof(ledger{}))))
	return (*ledger)(unsafe.Pointer(&must(unix.Mmap(int(file.Fd()), 0, int(unsafe.Sizeof(ledger{})), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED))[0]))
}

func valueOf(write uint32) []byte {
	if write == 0 {
		return nil
	}
	repeats := 1 + int(write%150)
	if write%97 == 0 {
		repeats = 2000 // needs a body
	}
	return bytes.Repeat(fmt.Appendf(nil, "%010d", write), repeats)
}

func init() {
	roles["writer"] = func(args []string) {
		c, book := must(cache.Attach(args[0])), mapLedger(args[1])
		random := rand.New(rand.NewPCG(uint64(must(strconv.Atoi(args[2]))), 0))
		fmt.Println("ready")
		for {
			n, write := random.IntN(ledgerKeys), random.Uint32()*min(1, random.Uint32N(4))
			key, value := keyOf(n), valueOf(write)
			book.underWay.Store(uint64(n)<<32 | uint64(write))
			var err error
			if write != 0 {
				err = c.Set(cache.Item{Key: key, Value: value})
			} else if err = c.Delete(key); errors.Is(err, cache.ErrCacheMiss) {
				err = nil
			}
			if errors.Is(err, cache.ErrClosed) {
				return
			}
			book.acknowledged[n].Store(must(write, err))
		}
	}
}

// settle checks every key against the ledger, and enters the outcome of the write
// that was under way.
func (book *ledger) settle(get func(key string) ([]byte, error)) error {
	underWay := book.underWay.Load()
	for n := range ledgerKeys {
		value, err := get(keyOf(n))
		if err != nil && !errors.Is(err, cache.ErrCacheMiss) {
			return err
		}
		if n == int(underWay>>32) && bytes.Equal(value, valueOf(uint32(underWay))) {
			book.acknowledged[n].Store(uint32(underWay))
		}
		if !bytes.Equal(value, valueOf(book.acknowledged[n].Load())) {
			return fmt.Errorf("key %d holds %.10q, but write %d was acknowledged", n, value, book.acknowledged[n].Load())
		}
	}
	return nil
}

func (h host) get(key string) ([]byte, error) {
	item, err := h.Store.Get([]byte(key), nil)
	return item.Value, err
}

func TestAThousandKills(t *testing.T) {
	for _, ordered := range []bool{false, true} {
		h := startHost(t, store.Config{ArenaSize: 4 << 20, TrustedSize: 256 << 10, MaxItemSize: 64 << 10, NoEviction: true, Ordered: ordered})
		path := filepath.Join(t.TempDir(), "ledger")
		book, survivor, random := mapLedger(path), h.attach(t), rand.New(rand.NewPCG(1, 2))

		must(0, survivor.Set(cache.Item{Key: "count", Value: []byte("0")}))
		var done atomic.Bool
		var load sync.WaitGroup
		load.Go(func() {
			for want := uint64(1); !done.Load(); want++ {
				if got, err := survivor.Increment("count", 1); got != want {
					t.Errorf("the survivor counted %d, want %d: %v", got, want, err)
					return
				}
				if want%20 == 0 {
					time.Sleep(100 * time.Microsecond) // leaves a core to the others
				}
			}
		})
		for kill := range 500 {
			writer := start(t, "writer", h.socket, path, strconv.Itoa(kill))
			time.Sleep(time.Duration(random.IntN(3000)) * time.Microsecond)
			writer.kill()
			if err := book.settle(h.get); err != nil {
				t.Errorf("kill %d: %v", kill, err)
				break
			}
		}
		done.Store(true)
		load.Wait()

		var held []string
		for n := range ledgerKeys {
			if book.acknowledged[n].Load() != 0 {
				held = append(held, keyOf(n))
			}
		}
		scanned := 0
		for key, err := range survivor.ScanPrefix("key-") {
			if ordered && (err != nil || scanned >= len(held) || key != held[scanned]) {
				t.Fatalf("the scan gave %q, %v", key, err)
			}
			scanned++
		}
		for _, key := range append(held, "count") {
			must(0, survivor.Delete(key))
		}
		// What remains under the tree index is its pages.
		stats := must(h.Store.Stats())
		if stats.Items > 0 || stats.IntegrityFailures > 0 || stats.Bytes > 0 && !ordered || stats.Bytes > 8192 || ordered && scanned != len(held) {
			t.Errorf("in the end: %d scanned of %d; %+v", scanned, len(held), stats)
		}
		if stats.Recoveries < 25 {
			t.Errorf("only %d kills hit the holder of a lock", stats.Recoveries)
		}
		t.Logf("%d kills hit the holder of a lock", stats.Recoveries)
	}
}
