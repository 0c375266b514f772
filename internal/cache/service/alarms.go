package service

import (
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// alarmLog logs tampering, at most once a second, so an attack cannot flood the log.
type alarmLog struct {
	limit    rate.Sometimes
	unlogged atomic.Int64
	earliest atomic.Pointer[error]
}

func newAlarmLog() *alarmLog { return &alarmLog{limit: rate.Sometimes{Interval: time.Second}} }

func (a *alarmLog) report(damage error) {
	a.earliest.CompareAndSwap(nil, &damage)
	a.unlogged.Add(1)
	a.limit.Do(func() {
		slog.Error("tampering detected; the damaged part was dropped", "error", damage, "reports_since_last_line", a.unlogged.Swap(0))
	})
}

// first returns the first damage reported, or nil.
func (a *alarmLog) first() error {
	if damage := a.earliest.Load(); damage != nil {
		return *damage
	}
	return nil
}
