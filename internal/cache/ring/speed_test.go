package ring

import (
	"io"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/server"
)

// BenchmarkRoundTrip has the two ends on two threads. Echo is the ring alone.
func BenchmarkRoundTrip(b *testing.B) {
	value := strings.Repeat("v", 128)
	reply := "VALUE key 0 128\r\n" + value + "\r\nEND\r\n"
	b.Run("echo", func(b *testing.B) {
		roundTrips(b, "", value, value, func(end *End) error {
			_, err := io.Copy(end, end)
			return err
		})
	})
	b.Run("get", func(b *testing.B) {
		session := newHandler(b).NewSession()
		defer session.Close()
		roundTrips(b, "set key 0 0 128 noreply\r\n"+value+"\r\n", "get key\r\n", reply, func(end *End) error {
			return server.Drive(end, session)
		})
	})
}

func roundTrips(b *testing.B, setup, request, reply string, serve func(*End) error) {
	end, client := pair(b)
	served := inBackground(b, func() error { return serve(end) })
	_, _ = client.Write([]byte(setup))
	out, in := []byte(request), make([]byte, len(reply))
	b.ReportAllocs()
	for b.Loop() {
		_, _ = client.Write(out)
		if _, err := io.ReadFull(client, in); string(in) != reply {
			b.Fatalf("got %q, %v", in, err)
		}
	}
	end.HangUp()
	want(b, served(), nil)
}
