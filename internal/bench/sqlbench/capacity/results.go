package capacity

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/cloakroom/cloakroom/internal/bench/report"
)

const (
	usersUnit  = report.Unit("users")
	hitsDetail = "hits"

	timesNoCache = 5
	shareOfBest  = 0.95

	// saturated is how busy a resource must be to count as the limit.
	saturated = 0.85
)

// Section presents an application's results.
func Section(suite, title string) report.Section {
	return report.Section{
		Suite: suite, Title: title, Quantity: "capacity", PlotFigures: true, PlotDetail: hitsDetail,
		Published: "clues raised the users of all three applications, and Opportunistic did best; 82 of their 94 templates fit the paper's model.",
		Method: "The most users for whom 90% of interactions take under 2 s. Users think for 7 s on average, and share 200 " +
			"connections with prepared statements. The application, gateway, NATS and edge are at one end of a link, and PostgreSQL " +
			"and home at the other. Each direction takes 100 ms and carries 2 Mbit/s for all connections together, packet headers " +
			"and the feed included. Only the database's part of an interaction is timed. The paper starts cold and runs for ten " +
			"minutes, so a cache must carry its users once the first tenth is over. Here each is warmed over a fast link with a " +
			"minute's interactions of as many users as would then fill the link, and short trials follow on the same servers. " +
			"The figure is interpolated between the nearest trials that passed and failed, in one search. Queues may still be " +
			"growing in a short trial, which favors every configuration. Each has its own database, link and processes, and " +
			"small trials run side by side. Hits are a share of all statements, writes included. The bytes by cause are counted " +
			"at the end of the warm-up, where no two writes share a fence. The ideal cache is warmed by the same rule. " +
			"Afterwards the last 2,000 reads of each cache are compared with the database. " +
			"A smaller --scale shrinks the tables and the warm-up, and below 0.2 the connections too.",
	}
}

func results(sites []*site, o Options) (all []report.Result) {
	reference, subject := sites[0], sites[len(sites)-1]
	for _, s := range sites {
		result := compare(o.Suite+", "+s.name, s, reference)
		if s == reference {
			result = report.Summarize(result.Measure, "", usersUnit, []report.Round{{Ours: s.search.users()}})
		}
		result.Point.Label, result.Details, result.Note = s.name, s.search.details(), s.search.note()+"; "+s.demand.note()
		if s == subject && o.Judged {
			result.Judge(report.Target{AtLeast: timesNoCache})
		}
		all = append(all, result)
	}
	best := slices.MaxFunc(sites[:len(sites)-1], func(a, b *site) int { return cmp.Compare(a.search.users(), b.search.users()) })
	against := compare(o.Suite+", "+subject.name+" against the best other", subject, best)
	if against.Unplotted = true; o.Judged {
		against.Judge(report.Target{AtLeast: shareOfBest})
	}
	all = append(all, against, reference.demand.idealResult(o.Suite))
	for i := range all {
		all[i].Suite = o.Suite
	}
	return all
}

func compare(measure string, ours, peer *site) report.Result {
	return report.Summarize(measure, peer.name, usersUnit, []report.Round{{Ours: ours.search.users(), Peer: peer.search.users()}})
}

// details are those of the largest trial that passed, or else of the smallest.
func (s *search) details() []report.Detail {
	t := cmp.Or(s.passed, s.failed)
	return []report.Detail{
		{Name: hitsDetail, Unit: report.Percent, Ours: 100 * t.hits, OursOnly: true},
		{Name: "bytes an interaction", Ours: t.bytes / float64(max(len(t.times), 1)), OursOnly: true},
		{Name: "link busy", Unit: report.Percent, Ours: 100 * t.linkBusy, OursOnly: true},
		{Name: "CPU busy", Unit: report.Percent, Ours: 100 * t.machineBusy, OursOnly: true},
	}
}

func (s *search) note() string {
	var trials []string
	for _, t := range s.all {
		trials = append(trials, fmt.Sprintf("%d (%.2f s, %.0f%%)", t.users, t.percentile().Seconds(), 100*t.machineBusy))
	}
	return "limit: " + s.limit() + "; users tried (90th percentile, CPU busy): " + strings.Join(trials, ", ")
}

// limit names what the smallest failing trial ran out of.
func (s *search) limit() string {
	switch t := s.failed; {
	case t == nil:
		return "not reached, so this is a lower bound"
	case t.machineBusy >= saturated:
		return fmt.Sprintf("perhaps this machine, not the link: its CPUs were %.0f%% busy", 100*t.machineBusy)
	case t.leaseLost:
		return "the link's bandwidth, with a queue so long that the gateway lost its lease"
	case t.linkBusy >= saturated:
		return "the link's bandwidth"
	case float64(t.queued) > (1-promptShare)*float64(len(t.times)):
		return "the pool of connections"
	}
	return "round trips and locks"
}
