package cachebench

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/cloakroom/cloakroom/internal/bench/caller"
	"github.com/cloakroom/cloakroom/internal/bench/child"
	"github.com/cloakroom/cloakroom/internal/bench/report"
)

// host is a private folder, and the two servers that keep their files in it.
type host struct {
	folder   string
	commands [len(sideNames)][]string
}

func (s *session) withHost(memoryMB int, use func(host) error) (err error) {
	memcached, err := memcachedCommand()
	if err != nil {
		return err
	}
	folder, err := os.MkdirTemp("", "cloakroom-bench")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(folder)) }()
	h := host{folder: folder}
	flags := []string{"-m", strconv.Itoa(memoryMB), "-t", serverThreads}
	h.commands[ours], h.commands[peer] = slices.Concat(s.ServeCommand, flags), slices.Concat(memcached, flags)
	return use(h)
}

func (h host) path(name string) string { return filepath.Join(h.folder, name) }

func (h host) localSocket() string { return h.path("local.sock") }

// sockets are where the sides speak memcached's protocol.
func (h host) sockets() []string {
	return []string{ours: h.path("ours.sock"), peer: h.path("peer.sock")}
}

func (h host) start(ctx context.Context, side int, flags ...string) (*child.Server, error) {
	return child.StartUnix(ctx, slices.Concat(h.commands[side], flags), h.sockets()[side])
}

// aim points job at our server by way, or at the peer's socket.
func (h host) aim(job caller.Job, side int, way caller.Way) caller.Job {
	if job.Way, job.Path = way, h.localSocket(); side == peer || way == caller.Socket {
		job.Way, job.Path = caller.Socket, h.sockets()[side]
	}
	return job
}

// withLocalServers runs use while both servers are up, ours with --local.
func (s *session) withLocalServers(ctx context.Context, memoryMB int, use func(host) error) error {
	return s.withHost(memoryMB, func(h host) (err error) {
		for side, flags := range [][]string{ours: {"--local", h.localSocket()}, peer: nil} {
			server, startErr := h.start(ctx, side, flags...)
			if startErr != nil {
				return startErr
			}
			defer func() { err = errors.Join(err, server.Stop()) }()
		}
		// Our server binds its sockets one by one, and answers once it has them all.
		if _, err := readStat(ctx, h.sockets(), "pid"); err != nil {
			return err
		}
		return use(h)
	})
}

// alternate measures both sides in turn, count times.
func (s *session) alternate(ctx context.Context, task string, count int, measure func(ctx context.Context, side int) (float64, error)) (_ []report.Round, err error) {
	bar := s.startBar(task, count)
	defer bar.Close()
	rounds := make([]report.Round, count)
	for number := range rounds {
		if rounds[number], err = takeTurns(ctx, len(sideNames), number, measure); err != nil {
			return nil, err
		}
		bar.Advance(1)
	}
	return rounds, nil
}
