// Package progress shows on a terminal how far a long task has come.
package progress

import (
	"io"
	"os"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"
)

// Drawing takes CPU time from what a benchmark measures, so it is rare.
const refreshInterval = 500 * time.Millisecond

// Bar follows one task. A nil Bar shows nothing.
type Bar struct {
	display *mpb.Progress
	bar     *mpb.Bar
}

// Start shows a bar of total steps if out is a terminal, and returns nil if not.
func Start(out io.Writer, task string, total int) *Bar {
	file, ok := out.(*os.File)
	if !ok || !term.IsTerminal(int(file.Fd())) {
		return nil
	}
	display := mpb.New(mpb.WithOutput(file), mpb.WithRefreshRate(refreshInterval), mpb.WithWidth(24))
	return &Bar{display: display, bar: display.AddBar(int64(total),
		mpb.BarRemoveOnComplete(),
		mpb.PrependDecorators(decor.Name(task)),
		mpb.AppendDecorators(decor.Percentage()),
	)}
}

// Advance records finished steps.
func (b *Bar) Advance(steps int) {
	if b != nil {
		b.bar.IncrBy(steps)
	}
}

// Close erases the bar, finished or not.
func (b *Bar) Close() {
	if b != nil {
		b.bar.Abort(true)
		b.display.Wait()
	}
}
