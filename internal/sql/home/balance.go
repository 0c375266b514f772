package home

import (
	"math"
	"sync"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/usage"
)

const (
	// halfLife is how soon the balance forgets.
	halfLife = 10 * time.Second
	// leastSample is how many recent changes a verdict needs. Lookups that are off
	// come back for a moment whenever it has faded, which keeps the figures fresh.
	leastSample = 16
	// missWeight favours lookups. A miss also keeps a client waiting, and a cache
	// that was emptied by a wrong verdict is slow to fill again. And three quarters
	// of a lookup's time go to locking and inspecting its table, not to reading rows.
	missWeight = 16
	// resultsPerGroup is a guess, since home never learns what an edge holds.
	resultsPerGroup = 16
	// tagsPerRead take about as many bytes as a small miss. freeTags are too few to matter.
	tagsPerRead = 32
	freeTags    = 512
)

// balance is the paper's Opportunistic strategy for one watch. Results carry the
// tags for both verdicts, so it can change its mind from one round to the next.
type balance struct {
	mu    sync.Mutex
	faded time.Time
	// changes counts all, and sample those that were looked up at the given cost, in
	// seconds. Of those, some saved one result and some many.
	changes, sample, cost, savedOne, savedMany float64
	// reads counts the hits and misses that gateways have reported.
	reads float64
	// tags counts those that the changes have with their ranges and ranks.
	tags float64
	// missCost is the time that a miss took lately, in seconds.
	missCost float64
}

func (b *balance) fade(now time.Time) {
	factor := math.Exp2(-max(now.Sub(b.faded).Seconds(), 0) / halfLife.Seconds())
	for _, figure := range []*float64{&b.changes, &b.sample, &b.cost, &b.savedOne, &b.savedMany, &b.reads, &b.tags} {
		*figure *= factor
	}
	b.faded = now
}

// pays counts a round's changes, and says whether to look them up.
func (b *balance) pays(now time.Time, changes int) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.fade(now)
	b.changes += float64(changes)
	if b.sample < leastSample {
		return true
	}
	// A spared result only saves a miss if it is read again.
	scale := b.changes / b.sample
	saved := min(b.reads, scale*(b.savedOne+b.savedMany*resultsPerGroup))
	return missWeight*saved*b.missCost > scale*b.cost
}

// affords counts a round's tags, and says whether the feed should carry them all.
// It should not if they take more bytes than a miss for every read would.
func (b *balance) affords(now time.Time, tags int) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.fade(now)
	b.tags += float64(tags)
	return b.tags <= freeTags+tagsPerRead*b.reads
}

func (b *balance) looked(now time.Time, cost time.Duration, savings []plan.Saving) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.fade(now)
	b.sample, b.cost = b.sample+float64(len(savings)), b.cost+cost.Seconds()
	for _, saving := range savings {
		switch saving {
		case plan.SavesOne:
			b.savedOne++
		case plan.SavesMany:
			b.savedMany++
		case plan.SavesNothing:
		}
	}
}

func (b *balance) read(now time.Time, news usage.Entry) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.fade(now)
	b.reads += float64(news.Hits + news.Misses)
	if news.Misses > 0 {
		b.missCost = news.MissTime.Seconds() / float64(news.Misses)
	}
}
