package protocol

import (
	"encoding/base64"
	"slices"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/store"
)

func encoded(key string) string { return base64.StdEncoding.EncodeToString([]byte(key)) }

func scanAll(t *testing.T, c *client, limit, from, to string) (keys []string) {
	t.Helper()
	for from != "" {
		page, ok := strings.CutSuffix(c.send("scan "+limit+" "+from+" "+to+"\r\n"), "END\r\n")
		if !ok {
			t.Fatalf("got %s", brief(page))
		}
		from = ""
		for line := range strings.Lines(page) {
			if label, word, _ := strings.Cut(strings.TrimSpace(line), " "); label == "NEXT" {
				from = word
			} else {
				key, _ := base64.StdEncoding.DecodeString(word)
				keys = append(keys, string(key))
			}
		}
	}
	return keys
}

func TestScanPagesThroughAnyKeys(t *testing.T) {
	srv := newServer(t, store.Config{Ordered: true}, Settings{})
	keys := []string{"\x00", "-", "a", "a\r\nEND\r\n", "a b", longestKey, strings.Repeat("\xff", store.MaxKeySize)}
	slices.Sort(keys)
	for _, key := range keys {
		srv.connect().expectStatuses(t, binarySet(key, "", 0), statusOK)
	}
	c := srv.connect()
	for _, limit := range []string{"1", "3", "2000000"} {
		if got := scanAll(t, c, limit, "-", "-"); !slices.Equal(got, keys) {
			t.Errorf("in pages of %s: %q", limit, got)
		}
	}
	if got := scanAll(t, c, "2", encoded("-"), encoded("a b")); !slices.Equal(got, keys[1:4]) {
		t.Errorf("within bounds: %q", got)
	}
	c.expect(t, "scan 5 - "+encoded("-")+"|", "KEY AA==|END|")
	if got := strings.Count(c.send("scan 2\r\n"), "KEY "); got != 2 {
		t.Errorf("a page of 2 has %d keys", got)
	}
}

func TestScanRefusals(t *testing.T) {
	c := newServer(t, store.Config{Ordered: true}, Settings{}).connect()
	for _, line := range []string{"scan", "scan 0", "scan -1", "scan x", "scan 1 !", "scan 1 - YQ", "scan 1 - - -", "scan 1 " + encoded(longKey+"x")} {
		c.expect(t, line+"|", errFormat+"|")
	}
	defaultServer(t).connect().expect(t, "scan 1|", "CLIENT_ERROR "+store.ErrUnordered.Error()+"|")
	newServer(t, store.Config{Ordered: true}, Settings{DisableScan: true}).connect().expect(t, "scan 1|", "CLIENT_ERROR scan not allowed|")
}

func TestBinaryScan(t *testing.T) {
	scan := func(limit, fromSize uint32, bounds string) string {
		return request{opcode: 0xc0, extras: be32(limit) + be32(fromSize), value: bounds}.String()
	}
	srv := newServer(t, store.Config{Ordered: true}, Settings{})
	srv.connect().expect(t, "ms a 0 q||ms bb 0 q||ms c 0 q||ms d 0 q||", "")
	c := srv.connect()
	if page := parseAnswers(t, c.sendInPieces(scan(1<<31, 1, "bd"), 1)); len(page) != 1 || page[0].body != "\x02bb\x01c" {
		t.Errorf("got %+v", page)
	}
	c.expectStatuses(t, scan(0, 0, "")+scan(1, 2, "a")+scan(1, 0, longKey+"x")+scan(1, 0, ""), statusInvalid, statusInvalid, statusInvalid, statusOK)
	c.expectStatuses(t, scan(1, 0, strings.Repeat("x", 1000))[:100], statusInvalid)
	defaultServer(t).connect().expectStatuses(t, scan(1, 0, ""), statusUnsupported)
	newServer(t, store.Config{Ordered: true}, Settings{DisableScan: true}).connect().expectStatuses(t, scan(1, 0, ""), statusForbidden)
}
