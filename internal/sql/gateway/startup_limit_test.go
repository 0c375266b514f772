package gateway

import (
	"encoding/binary"
	"io"
	"net"
	"strings"
	"testing"
	"time"
)

func TestAStartupPacketPastTheLimitIsRefusedByItsLength(t *testing.T) {
	client, server := net.Pipe()
	_ = client.SetDeadline(time.Now().Add(10 * time.Second))
	defer client.Close()
	go func() {
		defer server.Close()
		_, _ = readStartup(server)
	}()
	_, _ = client.Write(binary.BigEndian.AppendUint32(nil, 10_001))
	if reply, err := io.ReadAll(client); !strings.Contains(string(reply), "invalid length of startup packet") {
		t.Errorf("got %q, %v", reply, err)
	}
}
