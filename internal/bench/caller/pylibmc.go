package caller

import (
	"context"
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"strconv"
)

// python is the interpreter that the distribution's pylibmc is built for.
const python = "/usr/bin/python3"

//go:embed pylibmc_caller.py
var pylibmcScript string

// CheckPylibmc says how to install pylibmc, if it is missing.
func CheckPylibmc(ctx context.Context) error {
	if err := exec.CommandContext(ctx, python, "-I", "-c", "import pylibmc").Run(); err != nil {
		return fmt.Errorf("%s cannot import pylibmc; install it, on Debian with `apt-get install python3-pylibmc`: %w", python, err)
	}
	return nil
}

// StartPylibmc starts a caller of the memcached socket at job.Path, with preload
// as its LD_PRELOAD. It knows neither a Way nor the Mixed operation.
func StartPylibmc(ctx context.Context, preload string, job Job) (*Process, error) {
	// In the environment, the script stays out of any error that names the command.
	cmd := exec.Command(python, "-I", "-c", "import os; exec(os.environ['SCRIPT'])",
		job.Path, string(job.Operation), strconv.Itoa(job.Keys), strconv.Itoa(job.ValueSize))
	cmd.Env = append(os.Environ(), "SCRIPT="+pylibmcScript, "LD_PRELOAD="+preload)
	return start(ctx, cmd)
}
