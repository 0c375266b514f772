package fsbench

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/bench/fsbench/rig"
)

// system is a file system and the way it is set up.
type system struct {
	gocryptfs bool
	onS3      bool
	latency   time.Duration
	// parity is init's flag, or empty for its default. Flags are those of mount.
	parity string
	flags  []string
}

var (
	onFolder  = system{}
	gocryptfs = system{gocryptfs: true}
)

// subject is a fresh volume of a system. After a failure it does nothing more.
type subject struct {
	system
	bench     *bench
	base, dir string
	mounted   *rig.Mount
	err       error
}

// on returns a side that runs a workload on a fresh volume.
func (b *bench) on(sys system, workload func(*subject) []float64) side {
	return func() (figures []float64, err error) {
		s := &subject{system: sys, bench: b}
		if s.base, err = os.MkdirTemp(b.scratch, ""); err != nil {
			return nil, err
		}
		s.dir = s.base + "/mount"
		s.step(s.create)
		figures = workload(s)
		if s.mounted != nil {
			s.step(s.mounted.Unmount)
			s.mounted.Kill()
		}
		if sys.onS3 && b.s3 != nil {
			s.err, b.s3 = errors.Join(s.err, b.s3.Stop()), nil
		}
		return figures, errors.Join(s.err, os.RemoveAll(s.base))
	}
}

func (s *subject) step(do func() error) {
	if s.err == nil {
		s.err = errors.Join(do(), s.bench.ctx.Err())
	}
}

// seconds times a step.
func (s *subject) seconds(do func() error) float64 {
	start := time.Now()
	s.step(do)
	return time.Since(start).Seconds()
}

func (s *subject) create() (err error) {
	b, location := s.bench, s.base+"/store"
	if err := errors.Join(os.Mkdir(s.dir, 0o700), os.Mkdir(location, 0o700)); err != nil {
		return err
	}
	if s.gocryptfs {
		_, err = b.exec("gocryptfs", "-init", "-scryptn", "10", "-extpass", "echo benchmark", location)
		return err
	}
	if s.onS3 {
		if b.s3, err = rig.StartS3(b.ctx, "versitygw", location); err != nil {
			return err
		}
		location = rig.Bucket
	}
	args := []string{"init", location}
	if s.parity != "" {
		args = append(args, "--parity", s.parity)
	}
	if _, err = s.run(args...); s.onS3 {
		b.s3.Meddle(rig.Delay(s.latency))
	}
	return err
}

// run runs a command of cloakroom fs on the volume.
func (s *subject) run(args ...string) (string, error) {
	return s.bench.exec(s.bench.Binary, slices.Concat([]string{"fs"}, args, []string{"--state", s.base + "/state"})...)
}

// cool unmounts, and leaves nothing cached by the kernel either.
func (s *subject) cool() {
	s.step(s.unmount)
	s.step(func() error {
		unix.Sync()
		return filepath.WalkDir(s.base+"/store", func(path string, entry fs.DirEntry, err error) error {
			if err != nil || !entry.Type().IsRegular() {
				return err
			}
			return withFile(path, os.O_RDONLY, dropCache)
		})
	})
}

func (s *subject) mountCold() {
	s.cool()
	s.step(func() (err error) {
		b, ready := s.bench, "msg=mounted"
		cmd := b.command(b.Binary, append([]string{"fs", "mount", s.dir, "--state", s.base + "/state"}, s.flags...)...)
		if s.gocryptfs {
			cmd, ready = b.command("gocryptfs", "-fg", "-extpass", "echo benchmark", s.base+"/store", s.dir), "mounted and ready"
		}
		s.mounted, err = rig.Start(b.ctx, cmd, s.dir, ready)
		return err
	})
}

func (s *subject) unmount() error {
	mounted := s.mounted
	if s.mounted = nil; mounted == nil {
		return nil
	}
	return mounted.Unmount()
}

func dropCache(file *os.File) error { return unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED) }

func withFile(path string, flags int, use func(*os.File) error) error {
	file, err := os.OpenFile(path, flags, 0o600)
	if err != nil {
		return err
	}
	return errors.Join(use(file), file.Close())
}
