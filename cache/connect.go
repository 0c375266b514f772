package cache

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/cloakroom/cloakroom/internal/cache/ring"
	"github.com/cloakroom/cloakroom/internal/cache/store"
	"github.com/cloakroom/cloakroom/internal/cache/verb"
)

// Connect uses the cache of a `cloakroom cache serve --local socketPath` on this
// machine, through a ring in shared memory. The process gets no keys. Calls take
// turns on the ring, so connect several times to have them run in parallel.
//
// If the server is silent for five seconds, the call gives [os.ErrDeadlineExceeded],
// and may yet take effect. After that, or once the server has gone, calls give
// ErrClosed; connect again to go on.
func Connect(socketPath string) (*Cache, error) {
	return connect(socketPath, request{opcode: opNoop})
}

// ConnectAs is Connect for a server that asks for a user and a password.
func ConnectAs(socketPath, user, password string) (*Cache, error) {
	return connect(socketPath, request{opcode: opAuthenticate, key: []byte("PLAIN"), value: []byte("\x00" + user + "\x00" + password)})
}

func connect(socketPath string, first request) (*Cache, error) {
	end, err := ring.Dial(socketPath)
	if err != nil {
		return nil, fmt.Errorf("cannot connect to %s: %w", socketPath, err)
	}
	c := connected{newWire(end)}
	switch _, err = c.call(&first, nil); {
	case err == nil, errors.Is(err, errUnknownCommand): // this server asks for no password
		return &Cache{backend: c}, nil
	case errors.Is(err, errForbidden):
		err = errors.New("it needs a user and a password that it knows")
	}
	return nil, errors.Join(fmt.Errorf("cannot connect to %s: %w", socketPath, err), c.close())
}

// connected puts each call into memcached's binary protocol.
type connected struct{ *wire }

// keyed checks the key first, since the server hangs up on a bad one.
func (c connected) keyed(r *request, dst []byte) (response, error) {
	if len(r.key) == 0 || len(r.key) > store.MaxKeySize {
		return response{}, ErrMalformedKey
	}
	return c.call(r, dst)
}

func (c connected) get(key, dst []byte) (Item, error) {
	got, err := c.keyed(&request{opcode: opGet, key: key}, dst)
	return Item{Value: got.value, Flags: got.flags, CasID: got.cas}, err
}

// A Replace with a CAS swaps. So does a Set, but that drops the item if it fails.
var writeOpcodes = [...]byte{
	verb.Set: opSet, verb.Add: opAdd, verb.Replace: opReplace, verb.Swap: opReplace,
	verb.Append: opAppend, verb.Prepend: opPrepend,
}

func (c connected) write(mode verb.Mode, key []byte, item Item) error {
	r := request{opcode: writeOpcodes[mode], key: key, value: item.Value[:min(len(item.Value), maxBody)]}
	if mode != verb.Append && mode != verb.Prepend {
		r.addExtras(item.Flags, exptime(item.Expiration))
	}
	if mode == verb.Swap {
		if r.cas = item.CasID; r.cas == 0 {
			r.cas = math.MaxUint64 // no version either, where zero would mean any
		}
	}
	_, err := c.keyed(&r, nil)
	if mode == verb.Add && errors.Is(err, ErrCASConflict) || mode == verb.Replace && errors.Is(err, ErrCacheMiss) {
		return ErrNotStored
	}
	return err
}

// exptime has no sign on the wire, so the past is the earliest Unix time it can hold.
func exptime(expiration int32) uint32 {
	if expiration < 0 {
		return 30*24*60*60 + 1
	}
	return uint32(expiration)
}

func (c connected) delete(key []byte) error {
	_, err := c.keyed(&request{opcode: opDelete, key: key}, nil)
	return err
}

func (c connected) touch(key []byte, expiration int32) error {
	r := request{opcode: opTouch, key: key}
	r.addExtras(exptime(expiration))
	_, err := c.keyed(&r, nil)
	return err
}

func (c connected) count(key []byte, delta uint64, down bool) (uint64, error) {
	const doNotCreate = math.MaxUint32
	r := request{opcode: opIncrement, key: key}
	if down {
		r.opcode = opDecrement
	}
	r.addExtras(uint32(delta>>32), uint32(delta), 0, 0, doNotCreate)
	var number [8]byte
	if _, err := c.keyed(&r, number[:0]); err != nil {
		return 0, err
	}
	return binary.BigEndian.Uint64(number[:]), nil
}

func (c connected) flush() error {
	_, err := c.call(&request{opcode: opFlush}, nil)
	return err
}

func (c connected) scan(bounds store.Range) (keys [][]byte, next []byte, err error) {
	// No key is long enough to tell a longer bound from its start.
	cut := func(bound []byte) []byte { return bound[:min(len(bound), store.MaxKeySize+1)] }
	from, to := cut(bounds.From), cut(bounds.To)
	r := request{opcode: opScan, value: append(append([]byte(nil), from...), to...)}
	r.addExtras(store.MaxScan, uint32(len(from)))
	page, err := c.call(&r, nil)
	for rest := page.value; len(rest) > 0; {
		end := 1 + int(rest[0])
		if end > len(rest) {
			return nil, nil, errGarbled
		}
		keys, rest = append(keys, rest[1:end]), rest[end:]
	}
	return keys, page.key, err
}

func (c connected) stats() (Stats, error) {
	var s Stats
	fields := map[string]*uint64{
		"curr_items": &s.Items, "bytes": &s.Bytes, "evictions": &s.Evictions, "integrity_failures": &s.IntegrityFailures,
	}
	err := c.list(&request{opcode: opStat}, func(name, value []byte) {
		if field := fields[string(name)]; field != nil {
			*field, _ = strconv.ParseUint(string(value), 10, 64) // these four are numbers
		}
	})
	if err != nil {
		return Stats{}, err
	}
	return s, nil
}
