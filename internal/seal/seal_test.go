package seal

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"log/slog"
	"runtime/debug"
	"strings"
	"testing"
)

var runs = []Run{NewRun()}

func sealerFor(key Key) *Sealer { return NewSealer(key, runs) }

func boxOf(message string) []byte { return append([]byte(message), make([]byte, TagSize)...) }

func TestEveryByteAndBindingIsChecked(t *testing.T) {
	key := NewKey()
	sealer := sealerFor(key.Derive("a", 0))
	modes := map[string]struct {
		close func([]byte, Version, uint32)
		check func(*Sealer, []byte, Version, uint32) bool
	}{
		"seal": {sealer.Seal, func(s *Sealer, box []byte, v Version, p uint32) bool { _, ok := s.Open(box, v, p); return ok }},
		"sign": {sealer.Sign, (*Sealer).Verify},
	}
	for name, mode := range modes {
		box := boxOf("a message of some length")
		mode.close(box, 7, 9)
		if !mode.check(sealer, bytes.Clone(box), 7, 9) {
			t.Fatalf("%s: a good box was refused", name)
		}
		for i := range box {
			changed := bytes.Clone(box)
			changed[i] ^= 1
			if mode.check(sealer, changed, 7, 9) {
				t.Errorf("%s: byte %d is not checked", name, i)
			}
		}
		for what, accepted := range map[string]bool{
			"version": mode.check(sealer, bytes.Clone(box), 7+1<<32, 9),
			"place":   mode.check(sealer, bytes.Clone(box), 7, 10),
			"purpose": mode.check(sealerFor(key.Derive("b", 0)), bytes.Clone(box), 7, 9),
			"number":  mode.check(sealerFor(key.Derive("a", 1)), bytes.Clone(box), 7, 9),
			"run":     mode.check(NewSealer(key.Derive("a", 0), []Run{NewRun()}), bytes.Clone(box), 7, 9),
			"key":     mode.check(sealerFor(NewKey().Derive("a", 0)), bytes.Clone(box), 7, 9),
		} {
			if accepted {
				t.Errorf("%s: accepted under another %s", name, what)
			}
		}
	}
}

func TestSealHidesAndOpenRestores(t *testing.T) {
	sealer, box := sealerFor(NewKey()), boxOf("secret")
	sealer.Seal(box, 1, 0)
	if bytes.Contains(box, []byte("secret")) {
		t.Error("the box shows its message")
	}
	if message, _ := sealer.Open(box, 1, 0); string(message) != "secret" {
		t.Errorf("opened %q", message)
	}
}

func TestHashDependsOnItsKey(t *testing.T) {
	key, data := NewKey(), []byte("k")
	first, again, other := NewHasher(key).Sum(data), NewHasher(key).Sum(data), NewHasher(NewKey()).Sum(data)
	if first != again || first == other {
		t.Errorf("hashes %x, %x and, under another key, %x", first, again, other)
	}
}

func TestKeyIsNeverPrinted(t *testing.T) {
	key := NewKey()
	var out bytes.Buffer
	fmt.Fprintf(&out, "%v %+v %#v %x %d", key, key, key, key, key)
	slog.New(slog.NewJSONHandler(&out, nil)).Info("m", "key", key)
	if strings.Count(out.String(), redacted) != 6 || strings.Contains(out.String(), hex.EncodeToString(key.secret[:])) {
		t.Errorf("printed %s", out.String())
	}
}

func TestAllRunsStayReadable(t *testing.T) {
	var versions Versions
	all, boxes := make([]Run, 40), map[Version][]byte{}
	for i := range all {
		all[i] = NewRun()
	}
	sealer := NewSealer(NewKey(), all)
	for number := range all {
		versions.BeginRun(number)
		version, box := versions.Next(), boxOf("m")
		sealer.Seal(box, version, 0)
		boxes[version] = box
	}
	for version, box := range boxes {
		if _, ok := sealer.Open(box, version, 0); !ok || versions.Since(version) != uint64(len(all)-1-version.run()) {
			t.Errorf("run %d: opened %v, %d versions ago", version.run(), ok, versions.Since(version))
		}
	}
}

//go:noinline
func traceWith(key Key) (string, Key) { return string(debug.Stack()), key }

func TestATraceShowsNoKey(t *testing.T) {
	trace, _ := traceWith(keyOf(bytes.Repeat([]byte{0xa7}, 32)))
	if !strings.Contains(trace, "traceWith(") || strings.Contains(trace, "0xa7,") {
		t.Errorf("the trace is\n%s\nwant traceWith in it, and no byte of the key", trace)
	}
}
