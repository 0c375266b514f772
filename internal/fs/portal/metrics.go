package portal

import (
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/cloakroom/cloakroom/internal/fs/audit"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/sftpd"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

func (p *portal) metrics() []prometheus.Collector {
	return slices.Concat(volumeMetrics(p.fs), taskMetrics(p.fs.Volume), auditMetrics(p.auditor()), sftpMetrics(p.sftp))
}

func taskMetrics(v *volume.Volume) (all []prometheus.Collector) {
	for _, task := range volume.Tasks {
		all = append(all, prometheus.NewGaugeFunc(prometheus.GaugeOpts{
			Name: "cloakroom_fs_task_failing", Help: "1 if the last run of this background task failed.", ConstLabels: prometheus.Labels{"task": string(task)},
		}, func() float64 {
			if _, failing := v.Status().Failing[task]; failing {
				return 1
			}
			return 0
		}))
	}
	return all
}

func auditMetrics(a *audit.Auditor) (all []prometheus.Collector) {
	for _, result := range []audit.Result{audit.Passed, audit.Damaged, audit.Unknown} {
		all = append(all, prometheus.NewCounterFunc(prometheus.CounterOpts{
			Name: "cloakroom_fs_audits_total", Help: "Audits, by how they ended.", ConstLabels: prometheus.Labels{"result": string(result)},
		}, func() float64 { return float64(a.Count(result)) }))
	}
	return append(all, prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "cloakroom_fs_audit_last_passed_timestamp_seconds", Help: "When the last audit that passed began, or 0.",
	}, func() float64 { return float64(max(a.History().LastPassed.Unix(), 0)) }))
}

func sftpMetrics(s *sftpd.Server) []prometheus.Collector {
	if s == nil {
		return nil
	}
	return []prometheus.Collector{
		prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: "cloakroom_fs_sftp_sessions", Help: "SFTP sessions that are open."},
			func() float64 { return float64(s.Sessions()) }),
		prometheus.NewCounterFunc(prometheus.CounterOpts{Name: "cloakroom_fs_sftp_refused_total", Help: "SFTP connections that did not get in."},
			func() float64 { return float64(s.Refused()) }),
	}
}

func volumeMetrics(f *vfs.FS) []prometheus.Collector {
	gauge := func(name, help string, pick func(volume.Status) int64) prometheus.Collector {
		return prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: "cloakroom_fs_" + name, Help: help},
			func() float64 { return float64(pick(f.Volume.Status())) })
	}
	return []prometheus.Collector{
		prometheus.NewCounterFunc(prometheus.CounterOpts{
			Name: "cloakroom_fs_integrity_failures_total", Help: "Operations that met tampering or loss.",
		}, func() float64 { return float64(f.Volume.Alarms()) }),
		gauge("version", "Version of the last commit.", func(s volume.Status) int64 { return int64(s.Version) }),
		gauge("backlog_bytes", "Bytes that wait for the store.", func(s volume.Status) int64 { return s.Backlog }),
		gauge("stored_bytes", "Bytes of all packs.", func(s volume.Status) int64 { return s.Stored }),
		gauge("live_bytes", "Bytes of packs that are in use.", func(s volume.Status) int64 { return s.Live }),
		gauge("pending_deletions", "Objects that wait to be deleted.", func(s volume.Status) int64 { return int64(s.Trash) }),
		gauge("pending_deletion_bytes", "Bytes of the objects that wait to be deleted.", func(s volume.Status) int64 { return s.TrashBytes }),
		gauge("parity_sound", "1 if the volume has parity that can be relied on.", func(s volume.Status) int64 {
			if s.Parity.State == parity.Sound {
				return 1
			}
			return 0
		}),
		gauge("tree_cache_bytes", "Size of the tree cache.", func(s volume.Status) int64 { return s.TreeCache }),
		gauge("block_cache_bytes", "Size of the block cache.", func(s volume.Status) int64 { return s.BlockCache }),
	}
}
