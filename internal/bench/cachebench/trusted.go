package cachebench

import (
	"context"
	"fmt"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

const (
	// The Aria paper compares these three sizes of trusted memory.
	ampleTrustedMB  = 91
	halfTrustedMB   = 45
	scarceTrustedMB = 15
	// starvedTrustedMB cannot pin the versions of all the buckets of 10 M keys.
	starvedTrustedMB = 4
)

func trusting(data *workload.Dataset, trustedMB int) variant {
	return variant{name: fmt.Sprintf("%d MB trusted", trustedMB), x: float64(trustedMB), data: data, trustedMB: trustedMB}
}

func (s *session) trustedMemory(ctx context.Context) error {
	data := s.dataset(inProcessKeys, headlineValueSize)
	return s.withPair(ctx, trusting(data, scarceTrustedMB), trusting(data, ampleTrustedMB), func(scarce, ample entrant) error {
		result, err := s.compare(ctx, scarce, ample, readMostly)
		if err != nil {
			return err
		}
		if data.Keys() == inProcessKeys {
			result.Judge(report.Target{AtLeast: 0.85})
		}
		s.record(result)
		return nil
	})
}
