package rig

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/child"
	"github.com/cloakroom/cloakroom/internal/sql/scratchpg"
)

const (
	startTimeout = time.Minute
	pollInterval = 20 * time.Millisecond
)

// Role is a running `cloakroom sql` process.
type Role struct {
	*child.Process
	// Address is for clients. Home and the edge have none.
	Address string

	monitor string
}

// StartRole runs serve, home, edge or gateway, and waits until it is healthy.
func (r *Rig) StartRole(ctx context.Context, name string, flags ...string) (_ *Role, err error) {
	role := &Role{}
	if role.monitor, err = scratchpg.FreeAddress(); err != nil {
		return nil, err
	}
	arguments := append([]string{"sql", name, "--http", role.monitor}, flags...)
	if name == "serve" || name == "gateway" {
		if role.Address, err = scratchpg.FreeAddress(); err != nil {
			return nil, err
		}
		arguments = append(arguments, "--listen", role.Address)
	}
	if role.Process, err = child.Launch(r.Command(context.WithoutCancel(ctx), r.program, arguments...)); err != nil {
		return nil, err
	}
	if err := role.AwaitHealth(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("sql %s did not start: %w", name, err), role.Stop())
	}
	return role, nil
}

// AwaitHealth fails if the role ends, or stays unhealthy for a minute.
func (r *Role) AwaitHealth(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	go func() {
		r.AwaitExit(ctx)
		cancel()
	}()
	for {
		_, err := r.get(ctx, "/healthz")
		if err == nil {
			return nil
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(pollInterval):
		}
	}
}

func (r *Role) get(ctx context.Context, path string) (string, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+r.monitor+path, nil)
	if err != nil {
		return "", err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return "", err
	}
	body, err := io.ReadAll(response.Body)
	if err = errors.Join(err, response.Body.Close()); err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", path, strings.TrimSpace(string(body)))
	}
	return string(body), err
}

// Metrics are named without their prefix, and summed over their labels.
type Metrics map[string]float64

// Metrics reads the role's own.
func (r *Role) Metrics(ctx context.Context) (Metrics, error) {
	page, err := r.get(ctx, "/metrics")
	if err != nil {
		return nil, err
	}
	metrics := Metrics{}
	for line := range strings.Lines(page) {
		line, ours := strings.CutPrefix(strings.TrimSpace(line), "cloakroom_sql_")
		if !ours {
			continue
		}
		value, err := strconv.ParseFloat(line[strings.LastIndexByte(line, ' ')+1:], 64)
		if err != nil {
			return nil, fmt.Errorf("cannot read a metric: %w", err)
		}
		metrics[line[:strings.IndexAny(line, "{ ")]] += value
	}
	return metrics, nil
}

// Since gives the growth of each counter.
func (m Metrics) Since(earlier Metrics) Metrics {
	growth := Metrics{}
	for name, value := range m {
		growth[name] = value - earlier[name]
	}
	return growth
}
