package protocol

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

const pipelineDepth = 32

var hotValue = strings.Repeat("x", 128)

var hotRequests = []struct {
	name  string
	build func(key string) string
}{
	{"text get", func(key string) string { return "get " + key + "\r\n" }},
	{"text miss", func(key string) string { return "get no-" + key + "\r\n" }},
	{"text set", func(key string) string { return "set " + key + " 0 0 128\r\n" + hotValue + "\r\n" }},
	{"meta get", func(key string) string { return "mg " + key + " v f t c k O1\r\n" }},
	{"meta set", func(key string) string { return "ms " + key + " 128 T60 F1 c\r\n" + hotValue + "\r\n" }},
	{"binary get", binaryGet},
	{"binary set", func(key string) string { return binarySet(key, hotValue, 0) }},
}

// pipeline returns a function that has one batch of requests processed.
func pipeline(t testing.TB, build func(key string) string) func() {
	t.Helper()
	srv := defaultServer(t)
	var in []byte
	for i := range pipelineDepth {
		key := fmt.Sprintf("user:%011d", i)
		srv.connect().expectStatuses(t, binarySet(key, hotValue, 0), statusOK)
		in = append(in, build(key)...)
	}
	session, out := srv.NewSession(), make([]byte, 0, drainSize)
	return func() {
		if consumed, _, next := session.Process(in, out); consumed != len(in) || next != NeedInput {
			t.Fatalf("consumed %d of %d bytes", consumed, len(in))
		}
	}
}

func TestHotPathDoesNotAllocate(t *testing.T) {
	cachetest.NeedExactAllocations(t)
	for _, r := range hotRequests {
		t.Run(r.name, func(t *testing.T) {
			if n := testing.AllocsPerRun(20, pipeline(t, r.build)); n != 0 {
				t.Errorf("%v allocations for %d requests", n, pipelineDepth)
			}
		})
	}
}

func BenchmarkPipeline(b *testing.B) {
	for _, r := range hotRequests {
		b.Run(r.name, func(b *testing.B) {
			run := pipeline(b, r.build)
			b.ReportAllocs()
			for b.Loop() {
				run()
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*pipelineDepth), "ns/request")
		})
	}
}
