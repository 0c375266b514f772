// Package monitor is what --http serves: /metrics for Prometheus, /healthz, and a
// status page for people.
package monitor

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"
)

const (
	// maxConns keeps this port from using up the descriptors of the main one.
	maxConns = 32
	timeout  = 10 * time.Second
)

// ParseAddress takes HOST:PORT, or a bare port for loopback.
func ParseAddress(text string) (string, error) {
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host, port = "127.0.0.1", text
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return "", errors.New("it must be a port, or HOST:PORT")
	}
	return net.JoinHostPort(host, port), nil
}

// Listen binds an address from ParseAddress.
func Listen(ctx context.Context, address string) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s for --http: %w", address, err)
	}
	return netutil.LimitListener(listener, maxConns), nil
}

// Face is what a server tells of itself.
type Face struct {
	// Name is that of the command, such as "sql edge".
	Name    string
	Health  func() error
	Metrics []prometheus.Collector
	Status  func() (Status, error)
	// Templates may be nil. Only visitors on this host get them.
	Templates func(context.Context) Templates
}

// Serve runs until ctx ends, and adds the process's and Go's own metrics to the
// face's. Once it has returned, nothing of the face is called.
func (f Face) Serve(ctx context.Context, listener net.Listener) error {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	registry.MustRegister(f.Metrics...)

	routes := http.NewServeMux()
	routes.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		if err := f.Health(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_, _ = fmt.Fprintln(w, "ok") // nobody is left to tell
	})

	f.addPage(routes)

	var requests sync.RWMutex
	stopped := false
	server := &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			requests.RLock()
			defer requests.RUnlock()
			if stopped {
				http.Error(w, "stopping", http.StatusServiceUnavailable)
				return
			}
			routes.ServeHTTP(w, r)
		}),
		ReadTimeout: timeout, WriteTimeout: timeout, MaxHeaderBytes: 16 << 10,
		ErrorLog: slog.NewLogLogger(slog.Default().Handler(), slog.LevelWarn),
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	err := server.Serve(listener)

	requests.Lock()
	defer requests.Unlock()
	stopped = true
	if ctx.Err() != nil {
		return nil
	}
	return fmt.Errorf("serving --http: %w", err)
}
