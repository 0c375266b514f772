package server

import (
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

func TestDriveNeedsOnlyAStream(t *testing.T) {
	handler := start(t, overTCP).Handler
	value := numbered(0, 3*streamBufferSize)
	requests := "ms a 49152\r\n" + value + "\r\nmg a v\r\n"
	for _, wrap := range []func(io.Reader) io.Reader{iotest.OneByteReader, iotest.HalfReader, iotest.DataErrReader} {
		var replies strings.Builder
		err := Drive(struct {
			io.Reader
			io.Writer
		}{wrap(strings.NewReader(requests)), &replies}, handler.NewSession())
		if err != nil || replies.String() != "HD\r\nVA 49152\r\n"+value+"\r\n" {
			t.Errorf("got %.40q, %v", replies.String(), err)
		}
	}
}

func TestSilentHandshakeIsCutOff(t *testing.T) {
	f := start(t, overTLS, func(s *Server) { s.HandshakeTimeout = time.Millisecond })
	cachetest.Dial(t, f.addr).Rest()
	f.awaitConnections(t, 0)
	if figures, err := f.Handler.Figures(); err != nil || figures["ssl_handshake_errors"] != 1 {
		t.Errorf("%v failures counted, %v", figures["ssl_handshake_errors"], err)
	}
}

func TestSilentHandshakeHoldsUpNobody(t *testing.T) {
	f := start(t, overTLS, func(s *Server) { s.HandshakeTimeout = time.Hour })
	silent := cachetest.Dial(t, f.addr)
	f.dial().Expect("mn|", "MN|")
	f.stop()
	silent.Rest()
}
