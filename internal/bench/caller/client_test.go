package caller

import (
	"bufio"
	"errors"
	"io"
	"net"
	"path/filepath"
	"testing"

	"github.com/cloakroom/cloakroom/cache"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

// dialScripted returns a client whose server answers one line with reply, a byte
// at a time, and then hangs up.
func dialScripted(t *testing.T, data *workload.Dataset, reply string) *Client {
	t.Helper()
	path := filepath.Join(t.TempDir(), "s")
	listener, err := net.Listen("unix", path)
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	client, err := Dial(t.Context(), Socket, path, data)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { client.Close() })
	conn, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	go func() {
		defer conn.Close()
		_, _ = bufio.NewReader(conn).ReadString('\n')
		for i := range len(reply) {
			_, _ = io.WriteString(conn, reply[i:i+1])
		}
	}()
	return client
}

func TestEveryReplyIsChecked(t *testing.T) {
	const key, other workload.Key = 1, 2
	data := workload.NewDataset(3, 16)
	hit := func(name, value workload.Key) string {
		return "VALUE " + name.String() + " 0 16\r\n" + string(data.AppendValue(nil, value)) + endOfHit
	}
	countToSeven := func(c *Client, key workload.Key) error { return c.incrementTo(key, 7) }
	for _, test := range []struct {
		call  func(*Client, workload.Key) error
		reply string
		want  error
	}{
		{(*Client).Get, hit(key, key), nil},
		{(*Client).Get, hit(key, other), workload.ErrWrongReply},
		{(*Client).Get, hit(other, key), workload.ErrWrongReply},
		{(*Client).Get, hit(key, key)[:40], io.ErrUnexpectedEOF},
		{(*Client).Get, "END\r\n", cache.ErrCacheMiss},
		{(*Client).Set, "STORED\r\n", nil},
		{(*Client).Set, "NOT_STORED\r\n", workload.ErrWrongReply},
		{(*Client).delete, "DELETED\r\n", nil},
		{(*Client).delete, "NOT_FOUND\r\n", workload.ErrWrongReply},
		{countToSeven, "7\r\n", nil},
		{countToSeven, "8\r\n", workload.ErrWrongReply},
		{countToSeven, "NOT_FOUND\r\n", workload.ErrWrongReply},
	} {
		if err := test.call(dialScripted(t, data, test.reply), key); !errors.Is(err, test.want) {
			t.Errorf("reply %q: got %v, want %v", test.reply, err, test.want)
		}
	}
}
