package capacity

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/link"
	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/rig"
)

// reading has the counters of a moment.
type reading struct {
	taken               time.Time
	traffic             link.Traffic
	gateway             rig.Metrics
	idleTicks, allTicks float64
}

// usage says what a window took of the link and the machine, and what the cache saved.
type usage struct {
	// bytes are those of the link's busier direction.
	bytes float64
	// These are shares, from 0 to 1.
	linkBusy, machineBusy, hits float64
	// leaseLost is set if home's answers came too late for the gateway.
	leaseLost bool
}

func (s *site) read(ctx context.Context) (r reading, err error) {
	r.taken, r.traffic = time.Now(), s.link.Traffic()
	if r.idleTicks, r.allTicks, err = processorTicks(); err == nil && s.gateway != nil {
		r.gateway, err = s.gateway.Metrics(ctx)
	}
	return r, err
}

func (r reading) since(earlier reading) usage {
	traffic, gateway := r.traffic.Since(earlier.traffic), r.gateway.Since(earlier.gateway)
	u := usage{bytes: max(traffic.Up, traffic.Down)}
	u.linkBusy = min(8*u.bytes/bitsPerSecond/r.taken.Sub(earlier.taken).Seconds(), 1)
	u.machineBusy = 1 - (r.idleTicks-earlier.idleTicks)/max(r.allTicks-earlier.allTicks, 1)
	u.hits = gateway["hits_total"] / max(gateway["hits_total"]+gateway["misses_total"]+gateway["bypasses_total"]+gateway["audits_total"], 1)
	u.leaseLost = gateway["unconfirmed_writes_total"] > 0
	return u
}

// processorTicks covers the whole machine. Time that a hypervisor took counts as busy.
func processorTicks() (idle, all float64, err error) {
	text, err := os.ReadFile("/proc/stat")
	if err != nil {
		return 0, 0, err
	}
	var user, nice, system, waiting, interrupts, softInterrupts, stolen float64
	if _, err := fmt.Sscanf(string(text), "cpu %f %f %f %f %f %f %f %f", &user, &nice, &system, &idle, &waiting, &interrupts, &softInterrupts, &stolen); err != nil {
		return 0, 0, fmt.Errorf("cannot read /proc/stat: %w", err)
	}
	idle += waiting
	return idle, idle + user + nice + system + interrupts + softInterrupts + stolen, nil
}
