package cachebench

import (
	"context"
	"fmt"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
	"github.com/cloakroom/cloakroom/internal/cache/merkle"
)

const (
	paperValueSize = 16
	referenceArity = 32
)

// paperStore is the paper's usual set-up, which each sweep varies in one way.
func (s *session) paperStore(name string) variant {
	return variant{name: name, data: s.dataset(inProcessKeys, paperValueSize), trustedMB: ampleTrustedMB}
}

func (s *session) tunedStore(name string, tuning merkle.Tuning) variant {
	v := s.paperStore(name)
	v.tuning = tuning
	return v
}

// sweep loads the reference once, and each subject in turn beside it.
func (s *session) sweep(ctx context.Context, reference variant, subjects ...variant) error {
	return s.withStores(ctx, reference, func(loaded entrant) error {
		for _, subject := range subjects {
			err := s.withStores(ctx, subject, func(subject entrant) error { return s.recordZipfAndUniform(ctx, subject, loaded) })
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func (s *session) recordZipfAndUniform(ctx context.Context, subject, reference entrant) error {
	for _, mix := range []workload.Mix{readMostly, uniformReadMostly} {
		result, err := s.compare(ctx, subject, reference, mix)
		if err != nil {
			return err
		}
		s.record(result)
	}
	return nil
}

func (s *session) keyCounts(ctx context.Context) error {
	scaled := func(tenths int) variant {
		v := s.paperStore("")
		keys := min(max(v.data.Keys()*tenths/10, 1), workload.MaxKeys)
		v.name, v.x, v.data = workload.CountOfKeys(keys), float64(keys)/1e6, workload.NewDataset(keys, paperValueSize)
		return v
	}
	for _, tenths := range []int{3, 10, 20, 50} {
		// A reference this small is loaded anew, or the sets of earlier races
		// would have it cleaning its heap while the subject need not.
		if err := s.sweep(ctx, scaled(1), scaled(tenths)); err != nil {
			return err
		}
	}
	return nil
}

func (s *session) trustedSizes(ctx context.Context) error {
	data := s.dataset(inProcessKeys, paperValueSize)
	return s.sweep(ctx, trusting(data, ampleTrustedMB),
		trusting(data, starvedTrustedMB), trusting(data, scarceTrustedMB), trusting(data, halfTrustedMB))
}

func (s *session) arities(ctx context.Context) error {
	branching := func(arity int) variant {
		v := s.tunedStore(fmt.Sprint("arity ", arity), merkle.Tuning{Arity: arity})
		v.x, v.trustedMB = float64(arity), starvedTrustedMB
		return v
	}
	return s.sweep(ctx, branching(referenceArity), branching(8), branching(16), branching(64), branching(128))
}

func (s *session) tenants(ctx context.Context) error {
	sharing := func(tenants int) variant {
		v := s.paperStore(fmt.Sprint(tenants, " tenants"))
		v.tenants = tenants
		return v
	}
	return s.sweep(ctx, s.paperStore("one tenant alone"), sharing(2), sharing(4))
}

func (s *session) ablations(ctx context.Context) error {
	return s.sweep(ctx, s.paperStore("the whole design"),
		s.tunedStore("no Secure Cache", merkle.Tuning{NoCache: true}),
		s.tunedStore("no pinning", merkle.Tuning{NoPinning: true}),
		s.tunedStore("no stop-swap", merkle.Tuning{NoStopSwap: true}))
}

func (s *session) skews(ctx context.Context) error {
	cached, uncached := s.paperStore("Secure Cache"), s.tunedStore("no Secure Cache", merkle.Tuning{NoCache: true})
	return s.withPair(ctx, cached, uncached, func(cached, uncached entrant) error {
		for _, skew := range []float64{0.8, 0.9, ycsbSkew, 1.1, 1.2} {
			result, err := s.compare(ctx, cached, uncached, workload.Mix{Skew: skew, ReadPercent: readMostly.ReadPercent})
			if err != nil {
				return err
			}
			result.Point = report.Point{Series: "with the Secure Cache", X: skew}
			s.record(result)
		}
		return nil
	})
}

func (s *session) etc(ctx context.Context) error {
	v := s.paperStore("the store")
	v.data = workload.NewETCDataset(v.data.Keys())
	return s.withStoreAndMap(ctx, v, func(local, plainMap entrant) error {
		for _, readPercent := range []int{100, 95, 50, 0} {
			result, err := s.compare(ctx, local, plainMap, workload.Mix{Skew: ycsbSkew, ReadPercent: readPercent})
			if err != nil {
				return err
			}
			result.Point = report.Point{Label: fmt.Sprint(readPercent, "% gets")}
			s.record(result)
		}
		return nil
	})
}
