package bus

import (
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

const (
	claimInterval = clue.Lease / 5
	// claimSilence is how long a holder may miss its claims before a rival displaces it.
	claimSilence = 3 * claimInterval
	// rivalMemory is how long a name stays shared after a rival's last claim.
	rivalMemory = 3 * clue.Lease
	forgetAfter = time.Minute
	maxEdges    = 256
)

// The headers of a batch. Edges that know of no names ignore them.
const (
	// homeHeader has the instance that published it.
	homeHeader = "Home"
	// edgeHeader has "NAME INSTANCE" for each edge, or "NAME INSTANCE shared".
	edgeHeader = "Edge"
	sharedMark = "shared"
	nobody     = "-"
)

// roster gives each edge's name to one instance at a time. Were two to serve under
// one name, one could confirm a write while the other still held the old result.
//
// An instance applies only the batches that name it, so every lease that it confirms
// was asked for before the last of those went out. The name then stays vacant until
// such leases have run out.
type roster map[string]*seat

type seat struct {
	holder                    string
	claimed, named, contested time.Time
	// vacant means that holder is no longer named, as a rival is waiting.
	vacant bool
}

func (r roster) claim(name, instance string, now time.Time) {
	s := r[name]
	switch {
	case s == nil:
		if len(r) < maxEdges {
			r[name] = &seat{holder: instance, claimed: now}
		}
	case s.holder == instance:
		s.claimed, s.vacant = now, false
	case now.Sub(s.claimed) <= claimSilence:
		s.contested = now
	case now.Sub(s.named) <= clue.Lease:
		s.contested, s.vacant = now, true
	default:
		*s = seat{holder: instance, claimed: now}
	}
}

// announce gives the edge headers of a batch that is about to go out.
func (r roster) announce(now time.Time) (lines []string) {
	for name, s := range r {
		if now.Sub(s.claimed) > forgetAfter {
			s.vacant = true
		}
		line := name + " " + nobody
		if !s.vacant {
			line, s.named = name+" "+s.holder, now
		} else if now.Sub(s.named) > forgetAfter {
			delete(r, name)
		}
		if now.Sub(s.contested) < rivalMemory {
			line += " " + sharedMark
		}
		lines = append(lines, line)
	}
	return lines
}

// standing is what a batch says of one instance.
type standing struct {
	// named lets it apply the batch.
	named bool
	// shared means that there is another instance of its name.
	shared bool
}

func standingIn(header nats.Header, name, instance string) standing {
	if header.Get(homeHeader) == "" { // a home that knows of no names
		return standing{named: true}
	}
	for _, line := range header.Values(edgeHeader) {
		if rest, found := strings.CutPrefix(line, name+" "); found {
			holder, mark, _ := strings.Cut(rest, " ")
			return standing{named: holder == instance, shared: mark == sharedMark || holder != instance}
		}
	}
	return standing{}
}
