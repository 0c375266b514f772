package protocol

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/store"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

const tamperLine = "SERVER_ERROR integrity check failed|"

// tamperedServer has stored the key "a", and then had its whole arena overwritten.
func tamperedServer(t *testing.T) *server {
	t.Helper()
	path := filepath.Join(t.TempDir(), "arena")
	srv := newServer(t, store.Config{ArenaSize: 4 << 20, MaxItemSize: 64 << 10, ArenaFile: path}, Settings{})
	srv.connect().expect(t, "set a 0 0 1|1|", "STORED|")

	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		t.Fatal(err)
	}
	if _, err := file.Write(bytes.Repeat([]byte{0xa5}, int(info.Size()))); err != nil {
		t.Fatal(err)
	}
	return srv
}

func expectAlarmAndRecovery(t *testing.T, srv *server) {
	t.Helper()
	c := srv.connect()
	if c.stats(t, "")["integrity_failures"] == "0" {
		t.Fatal("integrity_failures did not rise")
	}
	c.expect(t, "get a|set a 0 0 1|2|get a|", "END|STORED|VALUE a 0 1|2|END|")
}

func TestTamperingInText(t *testing.T) {
	for input, want := range map[string]string{
		"get a|": tamperLine, "gets a a a|": tamperLine, "gat 5 a a|": tamperLine, "touch a 5|": tamperLine,
		"set a 0 0 1|2|": tamperLine, "add a 0 0 1|2|": tamperLine, "append a 0 0 1|2|": tamperLine,
		"cas a 0 0 1 1|2|": tamperLine, "incr a 1|": tamperLine, "delete a|": tamperLine,
		"mg a v q|": tamperLine, "mg a N0|": tamperLine, "ms a 1 q|2|": tamperLine, "md a q|": tamperLine,
		"md a I|": tamperLine, "ma a q N0|": tamperLine, "me a|": tamperLine,
		sized("set a 0 0", 64<<10, ""): tamperLine,
		"set a 0 0 1 noreply|2|":       "", "incr a 1 noreply|": "", "delete a noreply|": "",
	} {
		t.Run(input[:min(len(input), 20)], func(t *testing.T) {
			srv := tamperedServer(t)
			isQuietRead := strings.HasPrefix(input, "mg ") && strings.Contains(input, " q")
			srv.connect().expect(t, input+"mn|", want+choose(isQuietRead, "", "MN|"))
			expectAlarmAndRecovery(t, srv)
		})
	}
}

func TestTamperingInBinary(t *testing.T) {
	for _, r := range []request{
		{opcode: 0x00}, {opcode: 0x09}, {opcode: 0x0d}, {opcode: 0x14}, {opcode: 0x19, value: "2"},
		{opcode: 0x11, extras: be64(0), value: "2"}, {opcode: 0x12, extras: be64(0), value: "2"},
		{opcode: 0x15, extras: be64(1) + be64(0) + be32(0)}, {opcode: 0x1c, extras: be32(5)}, {opcode: 0x24, extras: be32(5)},
	} {
		t.Run(fmt.Sprintf("opcode %#x", r.opcode), func(t *testing.T) {
			srv := tamperedServer(t)
			r.key = "a"
			want, body := []status{statusInternal, statusOK}, "integrity check failed"
			if operations[r.opcode].isQuietRead() {
				want, body = want[:1], ""
			}
			answers := srv.connect().expectStatuses(t, r.String()+noop, want...)
			if answers[0].body != body {
				t.Fatalf("the body is %q, want %q", answers[0].body, body)
			}
			expectAlarmAndRecovery(t, srv)
		})
	}
}

func TestUnexpectedErrorsTakeOneLine(t *testing.T) {
	for err, want := range map[error]string{
		errors.New("first\r\nsecond"):                                  "SERVER_ERROR first second",
		fmt.Errorf("shard 3: %w", integrity.ErrTampered):               "SERVER_ERROR integrity check failed",
		fmt.Errorf("%w: %w", store.ErrNotFound, integrity.ErrTampered): "SERVER_ERROR integrity check failed",
	} {
		if got := textReply(err, "OK"); got != want {
			t.Errorf("%q is sent as %q", err, got)
		}
	}
}

func TestFullCacheWithoutEviction(t *testing.T) {
	const size = 200 << 10
	srv := newServer(t, store.Config{ArenaSize: 8 << 20, NoEviction: true}, Settings{})
	c := srv.connect()
	c.expect(t, "ms a 1 q|1|ms b 1 q|1|ms c 1 q|1|ms d 1 q|1|ms e 1 q|1|", "")
	for i, refused := 0, 0; refused < 50; i++ {
		if i > 1000 {
			t.Fatal("the cache never filled")
		}
		if c.send(crlf(sized(fmt.Sprintf("set fill%d 0 0", i), size, ""))) != "STORED\r\n" {
			refused++
		}
	}

	c.expect(t, "stats reset|"+sized("replace a 0 0", size, "")+"mg a|", "RESET|"+errNoSpace+"|HD|")
	c.expect(t, sized("set b 0 0", size, "")+"mg b|", errNoSpace+"|EN|")
	c.expect(t, sized("ms c", size, " q MR")+"mn|mg c|", errNoSpace+"|MN|EN|")
	value := strings.Repeat("x", size)
	b := srv.connect()
	b.expectStatuses(t, binarySet("d", value, 0)+binaryGet("d"), statusNoMemory, statusNotFound)
	cas := b.expectStatuses(t, binaryGet("e"), statusOK)[0].cas
	swap := request{opcode: 0x01, extras: be64(0), key: "e", value: value, cas: cas}
	b.expectStatuses(t, swap.String()+binaryGet("e"), statusNoMemory, statusNotFound)
	if got := c.stats(t, "")["store_no_memory"]; got != "5" {
		t.Fatalf("store_no_memory is %s", got)
	}
}
