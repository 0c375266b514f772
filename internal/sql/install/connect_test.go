package install_test

import (
	"io"
	"net"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/cloakroom/cloakroom/internal/sql/install"
)

// refuseLogin acts as a server without TLS that wants a password.
func refuseLogin(conn net.Conn) {
	defer conn.Close()
	backend := pgproto3.NewBackend(conn, conn)
	first, _ := backend.ReceiveStartupMessage()
	if _, wantsTLS := first.(*pgproto3.SSLRequest); wantsTLS {
		_, _ = io.WriteString(conn, "N")
		return
	}
	backend.Send(&pgproto3.ErrorResponse{Severity: "FATAL", Code: "28P01", Message: "password authentication failed"})
	_ = backend.Flush()
}

func TestARefusedLoginNamesItsCauseAndTheWayOut(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			refuseLogin(conn)
		}
	}()
	config, err := pgx.ParseConfig("postgres://ann@" + listener.Addr().String() + "/shop?sslmode=prefer")
	if err != nil {
		t.Fatal(err)
	}
	config.Password = ""
	_, err = install.Connect(t.Context(), config)
	if err == nil || install.IsDown(err) || strings.Contains(err.Error(), "TLS") ||
		!strings.Contains(err.Error(), "authentication failed") || !strings.Contains(err.Error(), "--password-file") {
		t.Errorf("got %v", err)
	}
}
