package caller

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

// TableKeys is the number of keys that the C program passes over.
const TableKeys = 1000

// The files that are built in libcloakroom's folder.
const (
	CProgramFile = "build/cloakroom-bench"
	PreloadFile  = "libcloakroom-memcached.so"
)

// FindBuilt returns the absolute path of a file in folder, or says how to build it.
func FindBuilt(folder, file string) (string, error) {
	path, err := filepath.Abs(filepath.Join(folder, file))
	if err == nil {
		_, err = os.Stat(path)
	}
	if err != nil {
		return "", fmt.Errorf("run `make -C libcloakroom bench` in Cloakroom's source, which needs a C compiler "+
			"and libmemcached-dev, and name that folder with --libcloakroom: %w", err)
	}
	return path, nil
}

// CProgram runs libcloakroom's benchmark once for each round. The Way of its job
// is Ring for the lean API, or Socket for libmemcached.
type CProgram struct {
	Path string
	Job  Job

	// The program takes a count, so the last round's rate sizes the next.
	rate float64
}

// Play makes calls for about length, and one pass at least.
func (c *CProgram) Play(ctx context.Context, length time.Duration) (workload.Tally, error) {
	library := "text"
	if c.Job.Way == Ring {
		library = "lean"
	}
	calls := max(int(c.rate*length.Seconds()), TableKeys)
	cmd := exec.CommandContext(ctx, c.Path, library, c.Job.Path, string(c.Job.Operation), strconv.Itoa(c.Job.ValueSize), strconv.Itoa(calls))
	var complaint bytes.Buffer
	cmd.Stderr = &complaint
	output, err := cmd.Output()
	var perCall float64
	if err == nil {
		perCall, err = strconv.ParseFloat(string(bytes.TrimSpace(output)), 64)
	}
	if err != nil {
		return workload.Tally{}, cmp.Or(ctx.Err(), fmt.Errorf("%v: %w: %s", cmd, err, bytes.TrimSpace(complaint.Bytes())))
	}
	tally := workload.Tally{Ops: calls, Elapsed: time.Duration(perCall * float64(calls))}
	c.rate = tally.Rate()
	return tally, nil
}

// Stop has nothing to do, as no process outlives its round.
func (*CProgram) Stop() error { return nil }
