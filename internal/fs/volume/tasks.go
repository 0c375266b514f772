package volume

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"sync"
)

// Task is work that no caller waits for, so that nobody would learn of its failure.
type Task string

// The names appear in the log, in the status and as the label of a metric.
const (
	Committing  Task = "commit"
	Watching    Task = "watch"   // looking for another writer while idle
	Journaling  Task = "journal" // Sync goes to the store if this fails
	Deleting    Task = "delete"
	Reserving   Task = "reserve"
	Reaping     Task = "reap" // freeing what deleted and truncated files held
	Collecting  Task = "gc"
	ReadingKeys Task = "sftp_keys"
	Accepting   Task = "sftp_accept"
)

// Tasks lists them all.
var Tasks = []Task{Committing, Watching, Journaling, Deleting, Reserving, Reaping, Collecting, ReadingKeys, Accepting}

// failures has the error of each task whose last run failed.
type failures struct {
	mu     sync.Mutex
	byTask map[Task]string
}

// Note records how a run of a task ended. It logs only the first failure in a row,
// and the success that ends the row. A run that was called off counts as neither.
func (v *Volume) Note(task Task, err error) {
	if errors.Is(err, context.Canceled) || v.ctx.Err() != nil {
		return
	}
	switch wasFailing := v.failures.record(task, err); {
	case err != nil && !wasFailing:
		slog.Warn("background work is failing", "task", task, "error", err)
	case err == nil && wasFailing:
		slog.Info("background work succeeds again", "task", task)
	}
}

func (f *failures) record(task Task, err error) (wasFailing bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	_, wasFailing = f.byTask[task]
	if err == nil {
		delete(f.byTask, task)
	} else {
		f.byTask[task] = err.Error()
	}
	return wasFailing
}

func (f *failures) list() map[Task]string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return maps.Clone(f.byTask)
}
