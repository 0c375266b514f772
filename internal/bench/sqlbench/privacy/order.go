package privacy

import (
	"fmt"
	"math"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/sql/policy"
)

// OrderSection presents the results of Order.
var OrderSection = report.Section{
	Suite: "mappings", Title: "Privacy from two mappings (the paper's Figure 9)",
	Quantity: "privacy", XAxis: "scalability (%)", PlotFigures: true,
	Method: "Queries of the form end_date >= ? and inserts each take 100 values alike. One mapping is the policy's buckets, at " +
		"several widths. Two mappings is ORDER-OPTIMAL, with the largest share that causes no more invalidations than those " +
		"buckets. Scalability is 100% with exact clues, and 0% if every insert drops every result. Privacy is the paper's " +
		"measure: the share of pairs of queries whose clues are not in their true order, with a tie as half. It counts a " +
		"reversed pair as hidden, though an edge that knows the scheme can turn it round. The axes are the paper's, swapped.",
	Published: "The paper reports almost twice the privacy at the same scalability.",
}

// Order returns, for each width of buckets, the privacy of both schemes.
func Order() (results []report.Result) {
	least, most := matches(nil), domain*domain
	for _, width := range []int64{100, 93, 85, 75, 50, 34, 20, 10, 1} {
		one := &policy.Rule{Level: policy.Buckets, Size: width}
		two := mirrorWithin(matches(one))
		scalability := math.Round(100 * float64(most-matches(one)) / float64(most-least))
		add := func(series, peer string, round report.Round) {
			result := report.Summarize(fmt.Sprintf("privacy of %s at %.0f%% scalability", series, scalability), peer, report.Percent, []report.Round{round})
			result.Suite, result.Point = OrderSection.Suite, report.Point{Series: series, X: scalability}
			results = append(results, result)
		}
		add("two mappings", "one mapping", report.Round{Ours: privacyOf(two), Peer: privacyOf(one)})
		add("one mapping", "", report.Round{Ours: privacyOf(one)})
	}
	return results
}

// mirrorWithin returns the most private two mappings that cause at most limit matches.
func mirrorWithin(limit int) *policy.Rule {
	for moved := domain; ; moved-- {
		rule := &policy.Rule{Level: policy.TwoMappings, Mirror: policy.OrderOptimal(0, domain-1, float64(moved)/domain)}
		if matches(rule) <= limit {
			return rule
		}
	}
}

func queryClue(rule *policy.Rule, bound int64) int64 {
	from, _ := rule.Range(bound, math.MaxInt64)
	return from
}

// matches counts the pairs of a query and an insert in which the result is dropped.
func matches(rule *policy.Rule) (count int) {
	for bound := range int64(domain) {
		for inserted := range int64(domain) {
			if rule.Point(inserted) >= queryClue(rule, bound) {
				count++
			}
		}
	}
	return count
}

// privacyOf is the formula of the paper's section 5.4, as a percentage.
func privacyOf(rule *policy.Rule) float64 {
	var leak float64
	for greater := range int64(domain) {
		for lesser := range greater {
			if a, b := queryClue(rule, lesser), queryClue(rule, greater); a < b {
				leak++
			} else if a == b {
				leak += 0.5
			}
		}
	}
	return 100 * (1 - 2*leak/(domain*(domain+1)))
}
