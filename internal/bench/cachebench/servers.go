package cachebench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"

	"github.com/cloakroom/cloakroom/internal/bench/child"
	"github.com/cloakroom/cloakroom/internal/bench/driver"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

const serverThreads = "2"

// withServers hands use the addresses of our server and of memcached. It starts
// each one that the options do not name.
func (s *session) withServers(ctx context.Context, memoryMB int, use func(addrs []string) error) (err error) {
	addrs := []string{ours: s.Server, peer: s.Peer}
	commands := [][]string{ours: s.ServeCommand, peer: nil}
	if s.Peer == "" {
		if commands[peer], err = memcachedCommand(); err != nil {
			return err
		}
	}
	flags := []string{"-m", strconv.Itoa(memoryMB), "-t", serverThreads}
	for side, command := range commands {
		if addrs[side] != "" {
			continue
		}
		server, startErr := child.Start(ctx, slices.Concat(command, flags))
		if startErr != nil {
			return startErr
		}
		defer func() { err = errors.Join(err, server.Stop()) }()
		addrs[side] = server.Addr
	}
	return use(addrs)
}

func memcachedCommand() ([]string, error) {
	path, err := exec.LookPath("memcached")
	if err != nil {
		return nil, fmt.Errorf("the peer is missing; install it, on Debian with `apt-get install memcached`: %w", err)
	}
	if os.Geteuid() == 0 {
		// Any other user would also cancel the signal that ends it with us.
		return []string{path, "-u", "root"}, nil
	}
	return []string{path}, nil
}

func (s *session) peerName() string {
	if s.Peer != "" {
		return s.Peer
	}
	return "memcached -t " + serverThreads
}

// withDrivers hands use a driver for each address.
func withDrivers(ctx context.Context, addrs []string, data *workload.Dataset, options driver.Options, use func([]workload.Runner) error) (err error) {
	var drivers []workload.Runner
	for _, addr := range addrs {
		d, dialErr := driver.Dial(ctx, addr, data, options)
		if dialErr != nil {
			return dialErr
		}
		defer func() { err = errors.Join(err, d.Close()) }()
		drivers = append(drivers, d)
	}
	return use(drivers)
}

// readStat returns the named statistic of each server.
func readStat(ctx context.Context, addrs []string, name string) ([]uint64, error) {
	values := make([]uint64, len(addrs))
	for side, addr := range addrs {
		stats, err := driver.Stats(ctx, addr)
		if err != nil {
			return nil, err
		}
		var found bool
		if values[side], found = stats[name]; !found {
			return nil, fmt.Errorf("%s has no %s among its stats", addr, name)
		}
	}
	return values, nil
}
