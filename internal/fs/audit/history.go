package audit

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"time"

	"github.com/cloakroom/cloakroom/internal/statedir"
)

const (
	historyName     = "audit"
	historyFormat   = 1
	maxHistoryBytes = 1 << 20
)

// History is what is kept of past audits. No proof rests on it, so it may be lost.
type History struct {
	Format int `json:"format"`
	// Last is nil before the first audit.
	Last       *Report   `json:"last"`
	LastPassed time.Time `json:"last_passed,omitzero"`
	// Suspects is the damage that an audit has met since one last passed.
	Suspects []Damage `json:"suspects,omitempty"`
}

func loadHistory(dir *statedir.Dir) (h History) {
	file, err := dir.Read(historyName)
	if err == nil {
		err = errors.Join(json.NewDecoder(io.LimitReader(file, maxHistoryBytes)).Decode(&h), file.Close())
	}
	if err == nil && h.Format == historyFormat {
		return h
	}
	if !errors.Is(err, fs.ErrNotExist) {
		slog.Warn("cannot read the record of the last audit", "format", h.Format, "error", err)
	}
	return History{Format: historyFormat}
}

// History does no I/O. What it returns must not be changed.
func (a *Auditor) History() History {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.history
}

// Count returns how many of this auditor's audits have ended so.
func (a *Auditor) Count(result Result) uint64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.counts[result]
}

func (a *Auditor) record(report Report) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.counts[report.Result]++
	if a.history.Last = &report; report.Result == Passed {
		a.history.LastPassed, a.history.Suspects = report.Began, nil
	} else if len(report.Damage) > 0 {
		a.history.Suspects = report.Damage
	}
	content, err := json.Marshal(a.history)
	if err == nil {
		err = a.volume.StateDir().Save(historyName, content)
	}
	if err != nil {
		slog.Warn("cannot save the record of this audit", "error", err)
	}
}

// Wait returns when the last audit ended that long ago, and false if ctx ends first.
// The history counts, so restarts neither put audits off nor add any.
func (a *Auditor) Wait(ctx context.Context, pause time.Duration) bool {
	for counted := (*Report)(nil); ctx.Err() == nil; {
		last := a.History().Last
		if last == counted { // nobody has run one meanwhile
			return true
		}
		counted = last
		ended := last.Began.Add(time.Duration(last.Seconds * float64(time.Second)))
		select {
		case <-ctx.Done():
		case <-time.After(min(time.Until(ended.Add(pause)), pause)): // the clock may have been set back
		}
	}
	return false
}
