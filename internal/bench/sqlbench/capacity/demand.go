package capacity

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/link"
	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/webapp"
)

// costliest is how many templates a note names.
const costliest = 5

// cause is why bytes came down the link.
type cause int

// An ideal cache pays for the first three only.
const (
	firstRead cause = iota
	changedResult
	write
	// sameResult is a needless invalidation, an audit, or a read that is not cached.
	sameResult
	// sessionCheck is a probe, or a statement's first run on a connection. What is left
	// of a call whose bytes are not exactly those of its reply counts as one.
	sessionCheck
	// feed is all that home sends: clues, leases and fences.
	feed
	causes
)

var causeNames = [causes]string{"first reads", "changed results", "writes", "unchanged results", "session checks", "feed and fences"}

// answers has the last one to each read.
type answers map[string]uint64

func (a answers) causeOf(call webapp.Call, isRead bool) cause {
	if !isRead {
		return write
	}
	name := fmt.Sprintln(call.Template, call.Parameters)
	last, seen := a[name]
	switch a[name] = call.Answer; {
	case !seen:
		return firstRead
	case last != call.Answer:
		return changedResult
	}
	return sameResult
}

// demand is what the last stretch of the warm-up cost the link. It tells where to
// start the search, and what holds the figure down.
type demand struct {
	// interactions are those of the stretch, and served those of the whole warm-up.
	interactions, served int
	traffic              link.Traffic
	byCause              [causes]float64
	// byTemplate has the bytes that came from the database during each one's calls.
	byTemplate map[string]float64
}

// add takes the traffic of the stretch up to the end of a call.
func (d *demand) add(call webapp.Call, why cause, traffic link.Traffic) {
	during, reply := traffic.Since(d.traffic), float64(link.OnWire(call.ReplyBytes))
	if why == sameResult && !fits(during.Replies, reply) {
		reply = 0
	}
	d.byCause[why] += reply
	d.byCause[sessionCheck] += during.Replies - reply
	d.byCause[feed] += during.Down - during.Replies
	d.byTemplate[call.Template] += during.Replies
	d.traffic = traffic
}

// fits allows for a long reply that was sent in pieces, each with headers of its own.
func fits(carried, reply float64) bool { return carried >= reply && carried <= reply*1.02 }

// perInteraction is in bytes on the link's busier direction.
func (d demand) perInteraction() float64 {
	return max(d.traffic.Up, d.traffic.Down) / float64(d.interactions)
}

// idealPerInteraction is for a cache that fetches only what is new to it, and is told so for free.
func (d demand) idealPerInteraction() float64 {
	return (d.byCause[firstRead] + d.byCause[changedResult] + d.byCause[write]) / float64(d.interactions)
}

// idealResult takes the demand with no cache.
func (d demand) idealResult(suite string) report.Result {
	result := report.Summarize(suite+", bytes with no cache against an ideal one", "an ideal cache", report.Unit("bytes"),
		[]report.Round{{Ours: d.perInteraction(), Peer: d.idealPerInteraction()}})
	result.Unplotted = true
	result.Note = "counted, not timed: the gain in bytes an interaction of a cache that fetches only first reads and changed results, and has no feed"
	return result
}

func (d demand) note() string {
	var parts, shares []string
	for why, bytes := range d.byCause {
		parts = append(parts, fmt.Sprintf("%s %.0f", causeNames[why], bytes/float64(d.interactions)))
	}
	names := slices.SortedFunc(maps.Keys(d.byTemplate), func(a, b string) int { return cmp.Compare(d.byTemplate[b], d.byTemplate[a]) })
	for _, name := range names[:min(costliest, len(names))] {
		shares = append(shares, fmt.Sprintf("%s %.0f%%", name, 100*d.byTemplate[name]/d.traffic.Replies))
	}
	return fmt.Sprintf("bytes an interaction at the end of %d to warm up: %s; most bytes from the database: %s",
		d.served, strings.Join(parts, ", "), strings.Join(shares, ", "))
}
