package attest

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/google/go-tdx-guest/abi"
	"github.com/google/go-tdx-guest/proto/tdx"
	"github.com/google/go-tdx-guest/verify"
)

// A guest's attributes. Any bit that is not known to be harmless is refused.
const (
	tdxUnderDebug = 0xff // debugging and profiling
	tdxMigratable = 1 << 29
	tdxHarmless   = 1<<27 | 1<<28 | 1<<30 | 1<<31 | 1<<63 // LASS, SEPT_VE_DISABLE, PKS, KL, PERFMON
)

func tdxClaims(e evidence) (claims, error) {
	parsed, err := abi.QuoteToProto(e.Report)
	if err != nil {
		return claims{}, fmt.Errorf("the report is no TDX quote of version 4: %w", err)
	}
	body := parsed.(*tdx.QuoteV4).GetTdQuoteBody()
	c := claims{binding: body.GetReportData(), measurement: measurement{platform: platformTDX}}
	for _, register := range append([][]byte{body.GetMrTd()}, body.GetRtmrs()...) {
		c.measurement.digests = append(c.measurement.digests, hex.EncodeToString(register))
	}
	switch attributes := binary.LittleEndian.Uint64(body.GetTdAttributes()); {
	case attributes&tdxUnderDebug != 0:
		c.exposure = errors.New("it is a debug guest, whose host can look into it")
	case attributes&tdxMigratable != 0:
		c.exposure = errors.New("the guest allows a migration agent, which could export its memory")
	case attributes&^tdxHarmless != 0:
		c.exposure = fmt.Errorf("the guest has the unknown attributes %#x", attributes&^tdxHarmless)
	}
	return c, nil
}

func (v Vendors) authenticateTDX(ctx context.Context, e evidence) error {
	// Offline first, so that a forged quote causes no request.
	options := verify.Options{TrustedRoots: v.Intel, Now: v.Now()}
	if err := verify.RawTdxQuote(e.Report, &options); err != nil {
		return fmt.Errorf("the quote is not vouched for by Intel: %w", err)
	}
	// This is no extra: only the collateral shows that Intel's own enclave made the quote.
	options.GetCollateral, options.CheckRevocations, options.Getter = true, true, intelGetter{ctx, v.Fetch}
	err := verify.RawTdxQuote(e.Report, &options)
	switch {
	case err == nil:
		return nil
	// The library's errors differ only in their text. Both classes end the connection.
	case strings.HasPrefix(err.Error(), "unable to receive"), strings.HasPrefix(err.Error(), "could not verify collaterals"):
		return unavailableError{err}
	default:
		return fmt.Errorf("the platform is not in good standing with Intel: %w", err)
	}
}

type intelGetter struct {
	ctx   context.Context
	fetch Fetch
}

func (g intelGetter) Get(url string) (map[string][]string, []byte, error) { return g.fetch(g.ctx, url) }
