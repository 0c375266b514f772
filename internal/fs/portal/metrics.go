package portal

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

func metrics(f *vfs.FS) []prometheus.Collector {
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
		gauge("tree_cache_bytes", "Size of the tree cache.", func(s volume.Status) int64 { return s.TreeCache }),
		gauge("block_cache_bytes", "Size of the block cache.", func(s volume.Status) int64 { return s.BlockCache }),
	}
}
