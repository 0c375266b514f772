package portal

import (
	"context"
	"log/slog"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/audit"
)

// auditor has the outcome of the last audit, whoever ran it.
func (p *portal) auditor() *audit.Auditor {
	p.auditsOnce.Do(func() { p.audits = audit.New(p.fs.Volume) })
	return p.audits
}

func (p *portal) audit(ctx context.Context, confidence float64, progress audit.Progress) (*audit.Report, error) {
	report, err := p.auditor().Run(ctx, confidence, progress)
	switch {
	case !p.running:
	case report.Result == audit.Passed:
		slog.Info("an audit passed", "probability", report.Probability, "bytes", report.Bytes, "bytes_read", report.BytesRead)
	case report.Result == audit.Damaged:
		p.fs.Volume.Alarm("(audit)", err)
	case ctx.Err() == nil:
		slog.Warn("an audit could not tell", "error", err)
	}
	return &report, err
}

func (p *portal) auditRegularly(ctx context.Context, pause time.Duration) {
	for p.auditor().Wait(ctx, pause) {
		_, _ = p.audit(ctx, audit.DefaultConfidence, func(int64, int64) {}) // it logs and counts
	}
}
