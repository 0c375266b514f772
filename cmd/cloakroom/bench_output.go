//go:build linux

package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/cloakroom/cloakroom/internal/bench/report"
)

// benchOutputs are the forms in which a benchmark gives its results.
type benchOutputs struct {
	asJSON     bool
	reportPath string
}

func (o *benchOutputs) addFlags(flags *pflag.FlagSet) {
	flags.BoolVar(&o.asJSON, "json", false, "print JSON, with every round")
	flags.StringVar(&o.reportPath, "report", "", "also write a self-contained HTML page of plots to `FILE`")
}

// run writes whatever measure returns, even if it fails or is interrupted. The
// report is created first, so that a bad path wastes no run.
func (o benchOutputs) run(out io.Writer, page report.Page, measure func() ([]report.Result, error)) (err error) {
	var file *os.File
	if o.reportPath != "" {
		if file, err = os.Create(o.reportPath); err != nil {
			return fmt.Errorf("create the report: %w", err)
		}
	}
	page.Command = strings.Join(append([]string{"cloakroom"}, os.Args[1:]...), " ")
	page.Machine, page.Started = report.DescribeMachine(), time.Now()
	results, err := measure()
	page.Results, page.Failure, page.Elapsed = results, err, time.Since(page.Started)

	if file != nil {
		err = errors.Join(err, page.WriteHTML(file), file.Close())
	}
	if len(results) > 0 {
		write := report.WriteTable
		if o.asJSON {
			write = report.WriteJSON
		}
		err = errors.Join(err, write(out, results))
	}
	if missed := report.CountMissed(results); err == nil && missed > 0 {
		return fmt.Errorf("%d of %d measures missed the target", missed, len(results))
	}
	return err
}
