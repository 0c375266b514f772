// Package fsbench measures the file system through real mounts, beside gocryptfs.
package fsbench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/cloakroom/cloakroom/internal/bench/fsbench/rig"
	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/progress"
)

// Options size a run.
type Options struct {
	// Binary is cloakroom. Source is the tree to untar, or empty for Go's own.
	Binary, Source string
	// Dir is where the stores go, or empty for the temporary folder.
	Dir           string
	Rounds, Files int
	Size          int64
	Progress      io.Writer
}

// DefaultOptions are those at which the targets apply.
func DefaultOptions() Options { return Options{Rounds: 3, Files: 1_000_000, Size: 512 << 20} }

// Suite is one experiment.
type Suite struct {
	report.Section
	needs []string
	run   func(*bench) error
}

type bench struct {
	Options
	ctx     context.Context
	scratch string
	archive string
	entries int
	s3      *rig.S3
	suite   string
	results []report.Result
}

// Run returns the results of the suites, up to the first that fails.
func Run(ctx context.Context, suites []Suite, o Options) (results []report.Result, err error) {
	for _, suite := range suites {
		for _, program := range suite.needs {
			if _, err := exec.LookPath(program); err != nil {
				return nil, fmt.Errorf("the %s suite needs %s on PATH", suite.Suite, program)
			}
		}
	}
	b := &bench{Options: o, ctx: ctx}
	if b.scratch, err = os.MkdirTemp(o.Dir, "cloakroom-bench-"); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(b.scratch)) }()
	if b.scratch, err = filepath.Abs(b.scratch); err != nil {
		return nil, err
	}
	for _, suite := range suites {
		b.suite = suite.Suite
		if err := suite.run(b); err != nil {
			return b.results, fmt.Errorf("%s: %w", suite.Suite, err)
		}
	}
	return b.results, nil
}

// measure is one line of a suite's results.
type measure struct {
	name   string
	unit   report.Unit
	target report.Target
	point  report.Point
	// unplotted is for one whose unit is not that of the plot.
	unplotted bool
}

// side gives one figure for each of a comparison's measures.
type side func() ([]float64, error)

// compare runs the sides in turn, changing which goes first. Peer may be nil.
func (b *bench) compare(measures []measure, ours side, peerName string, peer side) error {
	bar := progress.Start(b.Progress, b.suite, b.Rounds)
	defer bar.Close()
	rounds := make([][]report.Round, len(measures))
	for round := range b.Rounds {
		sides, figures := [2]side{ours, peer}, [2][]float64{1: make([]float64, len(measures))}
		for turn := range 2 {
			var err error
			if i := (turn + round) % 2; sides[i] != nil {
				figures[i], err = sides[i]()
			}
			if err = errors.Join(err, b.ctx.Err()); err != nil {
				return err
			}
		}
		for i := range measures {
			rounds[i] = append(rounds[i], report.Round{Ours: figures[0][i], Peer: figures[1][i]})
		}
		bar.Advance(1)
	}
	for i, m := range measures {
		b.add(m, peerName, rounds[i])
	}
	return nil
}

func (b *bench) add(m measure, peerName string, rounds []report.Round) {
	result := report.Summarize(m.name, peerName, m.unit, rounds)
	result.Suite, result.Point, result.Unplotted = b.suite, m.point, m.unplotted
	if d := DefaultOptions(); m.target != (report.Target{}) && b.Size == d.Size && b.Files == d.Files && b.Source == "" {
		result.Judge(m.target)
	}
	b.results = append(b.results, result)
}

func (b *bench) command(name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(b.ctx, name, args...)
	if b.s3 != nil {
		cmd.Env = append(os.Environ(), b.s3.Env()...)
	}
	return cmd
}

func (b *bench) exec(name string, args ...string) (string, error) {
	out, err := b.command(name, args...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s: %w: %.500s", name, err, out)
	}
	return string(out), nil
}

func (b *bench) makeArchive() (err error) {
	if b.archive != "" {
		return nil
	}
	source := b.Source
	if source == "" {
		if source, err = b.exec("go", "env", "GOROOT"); err != nil {
			return fmt.Errorf("cannot find Go's source tree, so name one with --source: %w", err)
		}
		source = strings.TrimSpace(source) + "/src"
	}
	b.archive = b.scratch + "/source.tar"
	names, err := b.exec("tar", "-C", source, "-cvf", b.archive, ".")
	b.entries = strings.Count(names, "\n")
	return err
}
