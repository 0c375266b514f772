package server

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strconv"
	"strings"
	"syscall"
)

// ListenTCP listens on a host, with or without a port of its own. A name stands
// for all of its addresses that this machine has, and "*" for every address.
func ListenTCP(ctx context.Context, address string, defaultPort int) ([]net.Listener, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		host, port = strings.Trim(address, "[]"), strconv.Itoa(defaultPort)
	}
	listeners, err := listenOnHost(ctx, host, port)
	if err != nil {
		CloseAll(listeners)
		return nil, fmt.Errorf("cannot listen on %s: %w", net.JoinHostPort(host, port), err)
	}
	return listeners, nil
}

func listenOnHost(ctx context.Context, host, port string) (listeners []net.Listener, err error) {
	ips, err := resolve(ctx, host)
	for _, ip := range ips {
		// Naming the family lets 0.0.0.0 and :: mean what they say, and both be given.
		network := "tcp6"
		if ip.IP.To4() != nil {
			network = "tcp4"
		}
		var listener net.Listener
		listener, err = new(net.ListenConfig).Listen(ctx, network, net.JoinHostPort(ip.String(), port))
		if err == nil {
			listeners = append(listeners, listener)
		} else if !errors.Is(err, syscall.EADDRNOTAVAIL) && !errors.Is(err, syscall.EAFNOSUPPORT) {
			return listeners, err
		}
	}
	if len(listeners) > 0 {
		return listeners, nil
	}
	return nil, err
}

func resolve(ctx context.Context, host string) ([]net.IPAddr, error) {
	if host == "*" {
		return []net.IPAddr{{IP: net.IPv4zero}, {IP: net.IPv6unspecified}}, nil
	}
	return net.DefaultResolver.LookupIPAddr(ctx, host)
}

var errNotSocket = errors.New("it exists and is not a socket; remove it or choose another path")

// ListenUnix listens on a socket file with the given mode. It replaces a socket
// that nobody listens on, and nothing else.
func ListenUnix(ctx context.Context, path string, mode fs.FileMode) (net.Listener, error) {
	if info, err := os.Lstat(path); err == nil {
		if info.Mode().Type() != fs.ModeSocket {
			return nil, fmt.Errorf("cannot listen on %s: %w", path, errNotSocket)
		}
		conn, err := new(net.Dialer).DialContext(ctx, "unix", path)
		if err == nil {
			_ = conn.Close()
		} else if errors.Is(err, syscall.ECONNREFUSED) {
			_ = os.Remove(path) // if it stays, listening says so
		}
	}
	// The file takes the socket's mode, so it is never more open than was asked.
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		controlErr := raw.Control(func(fd uintptr) { err = syscall.Fchmod(int(fd), uint32(mode)) })
		return errors.Join(controlErr, err)
	}}
	listener, err := config.Listen(ctx, "unix", path)
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", path, err)
	}
	if err := os.Chmod(path, mode); err != nil { // the umask took bits away
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

// CloseAll closes listeners, which may be closed already.
func CloseAll(listeners []net.Listener) {
	for _, listener := range listeners {
		_ = listener.Close()
	}
}
