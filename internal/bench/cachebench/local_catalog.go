package cachebench

import (
	"cmp"
	"fmt"

	"github.com/cloakroom/cloakroom/internal/bench/caller"
	"github.com/cloakroom/cloakroom/internal/bench/report"
)

func localSuites() []Suite {
	oneAtATime := fmt.Sprintf("A process makes one call at a time, in passes over %d keys, which stay in the CPU's caches. "+
		"A figure is a round's mean. The warm-up is one usual round, and the rounds are half as long. "+
		"The reference speaks the text protocol over a Unix socket. Nothing is pinned, and a round trip can take "+
		"several times as long when it has to wake another core. ", caller.TableKeys)
	const blocking = "Its client spends one write and one blocking read on a call."
	suites := []Suite{{
		Name: "direct", run: (*session).directLatency,
		Summary: "time of a direct get, set, delete and increment against memcached's Unix socket",
		Section: report.Section{
			Title: "Direct calls", Method: oneAtATime + blocking,
			Published: "Unencrypted, the protected library is 19x and 20x as fast at gets, 11x at sets, " +
				"48x at deletes and 34x at increments (Fig. 5).",
		},
	}, {
		Name: "ring", run: (*session).ringLatency,
		Summary: "the same over a ring, from Go",
		Section: report.Section{Title: "A ring, from Go", Method: oneAtATime + blocking},
	}, {
		Name: "ring-c", run: (*session).cLatency, needs: Options.needsCProgram,
		Summary: "the same from C: libcloakroom against libmemcached",
		Section: report.Section{Title: "A ring, from C", Method: oneAtATime + "Each round is a new process, timed once it has connected."},
	}, {
		Name: "pylibmc", run: (*session).pylibmcLatency, needs: Options.needsPylibmc,
		Summary: "the same from one pylibmc script, preloaded against plain",
		Section: report.Section{Title: "Unchanged pylibmc", Method: oneAtATime + "Both sides run one script, and the times include its loop."},
	}, {
		Name: "processes", run: (*session).directThroughput,
		Summary: "throughput of 2 direct processes against 2 clients of memcached",
		Section: report.Section{
			Title: "Direct calls from two processes", Quantity: "throughput",
			Method: "Each process makes one call at a time, from a Zipf trace of its own. The value sizes are the paper's, " +
				"and by default there are a fortieth as many keys.",
			Published: "The protected library reaches 2x to 3x memcached's throughput, on 10 cores (Figs. 6 to 9).",
		},
	}, {
		Name: "recovery", run: (*session).recovery,
		Summary: "how long a direct caller waits when another is killed",
		Section: report.Section{
			Title: "Recovery from a killed caller", Quantity: "wait", PlotFigures: true,
			Method: fmt.Sprintf("One process sets %d keys without pause, and gets SIGKILL. Another gets the same keys, and its "+
				"longest get from then on is the wait. Kills go on until %d for each round have left a lock held. "+
				"A client of memcached holds no lock, so the reference shows only the machine's noise.", victimKeys, lockedKillsPerRound),
		},
	}, {
		Name: "restart", run: (*session).restart,
		Summary: "stop and warm restart of a full 1 GiB arena, against memcached -e",
		Section: report.Section{
			Title: "Warm restart", Quantity: "time", PlotFigures: true,
			Method: "Each server keeps its items in a file in the temporary folder. It is filled until it evicts, and stopped. " +
				"A start is timed from before the process exists until a get has returned the right value, with the file " +
				"still in the page cache. The count of items must not change. There is one start for every three rounds.",
		},
	}}
	for i := range suites {
		suite := &suites[i]
		suite.Local, suite.Section.Quantity = true, cmp.Or(suite.Section.Quantity, "speed")
	}
	return suites
}
