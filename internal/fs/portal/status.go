package portal

import (
	"fmt"

	"github.com/cloakroom/cloakroom/internal/bytesize"
	"github.com/cloakroom/cloakroom/internal/fs/audit"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
	"github.com/cloakroom/cloakroom/internal/monitor"
)

func (p *portal) face() monitor.Face {
	return monitor.Face{Name: "fs", Health: p.fs.Volume.Health, Metrics: p.metrics(), Status: p.pageStatus}
}

// pageStatus names no path and no object.
func (p *portal) pageStatus() (monitor.Status, error) {
	v := p.fs.Volume
	s, limits := v.Status(), v.Options()
	var table int64
	if s.Parity.State.KeptUp() {
		table = s.Parity.Size
	}
	hits, misses := v.Blocks.Hits.Load(), v.Blocks.Misses.Load()
	return monitor.Status{Alarms: new(v.Alarms()), Figures: []monitor.Figure{
		{Label: "Hit ratio", Kind: monitor.Ratio, Value: float64(hits), Of: float64(hits + misses), Note: "Blocks read without a wait for the store."},
		{Label: "Read", Kind: monitor.ByteRate, Value: float64(p.fs.BytesRead.Load())},
		{Label: "Written", Kind: monitor.ByteRate, Value: float64(p.fs.BytesWritten.Load())},
		{Label: "Upload backlog", Kind: monitor.Bytes, Value: float64(s.Backlog), Of: float64(limits.Backlog), Note: "Writers wait when it is full."},
		auditFigure(p.auditor().History().Last),
		{
			Label: "Trusted memory", Kind: monitor.Bytes, Value: float64(s.TreeCache + s.BlockCache + table),
			Of: float64(limits.TreeCache + limits.BlockCache + table), Note: "The caches and the parity.",
		},
		parityFigure(s.Parity),
		tasksFigure(s),
		{Label: "Untrusted store", Kind: monitor.Bytes, Value: float64(s.Stored), Note: bytesize.Format(s.Live) + " of it is in use."},
		{Label: "Version", Kind: monitor.Count, Value: float64(s.Version), Note: "Of the last commit."},
	}}, nil
}

func auditFigure(last *audit.Report) monitor.Figure {
	figure := monitor.Figure{Label: "Last audit", Kind: monitor.Event, Text: "none yet", Note: "'cloakroom fs audit' runs one."}
	if last != nil {
		figure.Text, figure.Note, figure.Bad = string(last.Result), last.Sentence(), last.Result != audit.Passed
		figure.Value = float64(last.Began.Unix())
	}
	return figure
}

// tasksFigure leaves the errors out, since they name objects.
func tasksFigure(s volume.Status) monitor.Figure {
	figure := monitor.Figure{Label: "Background work", Kind: monitor.Event, Text: "succeeds"}
	figure.Note = fmt.Sprintf("Objects that wait to be deleted: %d, with %s.", s.Trash, bytesize.Format(s.TrashBytes))
	if len(s.Failing) > 0 {
		figure.Text, figure.Bad = "fails", true
		figure.Note += " See 'cloakroom fs status'."
	}
	return figure
}

func parityFigure(s parity.Status) monitor.Figure {
	figure := monitor.Figure{Label: "Parity", Kind: monitor.Event, Text: string(s.State)}
	switch s.State {
	case parity.Sound:
		figure.Note = "It rebuilds a loss of " + bytesize.Format(parity.Reach(s.Size)*pack.SliceSize) + "."
	case parity.None:
		figure.Note = "No loss can be rebuilt."
	default:
		figure.Note, figure.Bad = "See 'cloakroom fs status'.", true
	}
	return figure
}
