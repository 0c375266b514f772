package cachebench

import (
	"cmp"
	"fmt"

	"github.com/cloakroom/cloakroom/internal/bench/report"
)

func generalSuites() []Suite {
	const overSockets = "Two servers hold the same items, and one thread drives each in turn over TCP."
	return []Suite{{
		Name: "tcp", Headline: true, Remote: true, run: (*session).unpipelined,
		Summary: "throughput against memcached, one request in flight per connection",
		Section: report.Section{Title: "Requests over TCP", Quantity: "throughput", Method: overSockets},
	}, {
		Name: "pipelined", Headline: true, Remote: true, run: (*session).pipelined,
		Summary: "the same with 32 requests in flight",
		Section: report.Section{Title: "Pipelined requests over TCP", Quantity: "throughput", Method: overSockets},
	}, {
		Name: "get", Headline: true, run: (*session).getLatency,
		Summary: "time of an in-process get against a Go map lookup plus AES-GCM",
		Section: report.Section{
			Title: "An in-process get", Quantity: "time",
			Method: "One thread. The map has no freshness, locking, expiry or eviction. Lower is better.",
		},
	}, {
		Name: "trusted-memory", Headline: true, run: (*session).trustedMemory,
		Summary: "in-process throughput with 15 MB of trusted memory against 91 MB",
		Section: report.Section{
			Title: "Scarce trusted memory", Quantity: "throughput",
			Method:    "One thread, in process, on two stores that differ only in trusted memory.",
			Published: "Aria keeps 0.82x with 15 MB, at 10 M keys (Fig. 14).",
		},
	}, {
		Name: "hit-ratio", Headline: true, run: (*session).hitRatio,
		Summary: "hit ratio against memcached's, at the same -m",
		Section: report.Section{
			Title: "Hit ratio", Quantity: "hit ratio",
			Method: "Both servers get the same gets at the same pace, and a set after each miss. Nothing is timed.",
		},
	}, {
		Name: YCSB, Remote: true, run: (*session).ycsb,
		Summary: "each mix of --skew, --reads and --value-size, in process or on --server",
		Section: report.Section{Title: "YCSB mixes", Quantity: "throughput", Method: "All mixes of one value size run on the same items."},
	}}
}

func paperSuites() []Suite {
	usual := fmt.Sprintf("In process, on one thread, with %d MB of trusted memory. ", ampleTrustedMB)
	suites := []Suite{{
		Name: "etc", run: (*session).etc,
		Summary: "Facebook's ETC mix at 0 to 100% gets, against a Go map plus AES-GCM",
		Section: report.Section{
			Title: "Facebook's ETC mix",
			Method: usual + "Of the values, 40% have 1 to 13 bytes, 55% up to 300 and 5% up to 1,024. " +
				"The large get 5% of the requests, uniformly, and the rest follow Zipf 0.99. " +
				"The map overwrites in place, and has no freshness, locking, expiry or eviction.",
			Published: "Aria averages 1.32x ShieldStore (Fig. 11), and 0.74x its own speed outside SGX (Fig. 12).",
		},
	}, {
		Name: "keys", run: (*session).keyCounts,
		Summary: "3 M to 50 M keys against 1 M",
		Section: report.Section{
			Title: "Number of keys", XAxis: "keys (millions)", LogX: true,
			Method:    usual + "The arena grows with the keys, and the trusted memory does not.",
			Published: "Aria slows as keys are added. At 134 M it has 2.04x ShieldStore's throughput under Zipf, and 1.44x under uniform (Fig. 13).",
		},
	}, {
		Name: "trusted-sweep", run: (*session).trustedSizes,
		Summary: "4, 15 and 45 MB of trusted memory against 91 MB",
		Section: report.Section{
			Title: "Trusted memory", XAxis: "trusted memory (MB)", LogX: true,
			Method:    "In process, on one thread. The size bounds all trusted state, of which the Secure Cache is a part.",
			Published: "Under Zipf at 10 M keys, Aria keeps 0.91x with 45 MB and 0.82x with 15 MB (Fig. 14).",
		},
	}, {
		Name: "arity", run: (*session).arities,
		Summary: "Merkle tree arities from 8 to 128 against 32, with 4 MB trusted",
		Section: report.Section{
			Title: "Arity of the Merkle tree", XAxis: "children of a node", LogX: true,
			Method: fmt.Sprintf("In process, on one thread, with only %d MB of trusted memory. At 10 M keys that cannot pin "+
				"the level above the buckets, so misses climb the tree. With ample memory all inner nodes are pinned, "+
				"and the arity has no effect.", starvedTrustedMB),
			Published: "Under Zipf, Aria's throughput rises with the arity and then falls. Under uniform it only falls (Fig. 15).",
		},
	}, {
		Name: "skew", run: (*session).skews,
		Summary: "Zipf 0.8 to 1.2, against a store without the Secure Cache",
		Section: report.Section{
			Title: "Skew", XAxis: "Zipf exponent",
			Method:    usual + "The reference keeps only the few buckets used last, and so verifies one on most requests.",
			Published: "Aria's lead over ShieldStore grows with the skew, to 1.96x at 1.2 (Fig. 16b).",
		},
	}, {
		Name: "tenants", run: (*session).tenants,
		Summary: "2 and 4 stores that split one trusted budget, against one alone",
		Section: report.Section{
			Title: "Tenants", Quantity: "total throughput",
			Method: fmt.Sprintf("Each tenant has a thread, and a store of the full size under its own key. They split %d MB "+
				"of trusted memory and run at once, in one process. Were sharing free, the ratio would be the number "+
				"of tenants or of cores, whichever is less.", ampleTrustedMB),
			Published: "At 10 M keys, Aria has 1.24x ShieldStore's throughput with 2 tenants and 1.26x with 4 (Fig. 16a).",
		},
	}, {
		Name: "ablation", run: (*session).ablations,
		Summary: "without the Secure Cache, pinning or stop-swap, against all three",
		Section: report.Section{
			Title: "Ablations",
			Method: usual + "Each store lacks one mechanism, which pays if the ratio is below 1. " +
				"Without pinning, inner nodes are still cached, and this much memory holds most of them.",
			Published: "On ETC at 95% gets, pinning and FIFO together give Aria 1.11x (Fig. 12). Stop-swap is not measured alone.",
		},
	}, {
		Name: "tree", run: (*session).treeIndex,
		Summary: "gets, mixes and inserts under the tree index, against the hash index",
		Section: report.Section{
			Title: "The tree index",
			Method: usual + "The B+tree serves only scans, and a get goes through the hash table under both indexes. " +
				"The tree is loaded in random order. The inserts add a tenth more keys, in rounds of equal count.",
			Published: "Aria's B-tree has about 0.1x the throughput of its hash table (Figs. 9 and 10).",
		},
	}}
	for i := range suites {
		suite := &suites[i]
		suite.Paper, suite.Section.PlotDetail = true, secureCacheHits
		suite.Section.Quantity = cmp.Or(suite.Section.Quantity, "throughput")
	}
	return suites
}
