package fsbench

import (
	"fmt"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/report"
)

const (
	filesPerSecond report.Unit = "files/s"
	mibPerSecond   report.Unit = "MiB/s"
	addedLatency               = 100 * time.Millisecond
	memoryLimit                = 512 // MiB
)

var (
	nearS3 = system{onS3: true}
	farS3  = system{onS3: true, latency: addedLatency}
)

func named(unit report.Unit, target report.Target, names ...string) (measures []measure) {
	for _, name := range names {
		measures = append(measures, measure{name: name, unit: unit, target: target})
	}
	return measures
}

func besideGocryptfs(name, title, method string, measures []measure, workload func(*subject) []float64) Suite {
	return Suite{
		report.Section{Suite: name, Title: title, Method: method, Quantity: "speed"}, []string{"tar", "gocryptfs"},
		func(b *bench) error {
			return b.compare(measures, b.on(onFolder, workload), "gocryptfs", b.on(gocryptfs, workload))
		},
	}
}

// Suites returns all of them, those with targets first.
func Suites() []Suite {
	var none report.Target
	return []Suite{
		besideGocryptfs("untar", "Untar and tar", "Unpack a source tree and unmount; then pack it again, cold.",
			append(named(filesPerSecond, report.Target{AtLeast: 1.5}, "untar"), named(filesPerSecond, none, "cold tar")...), untarAndTar),
		besideGocryptfs("sequential", "One large file", "Write it in records of 1 MiB and fsync; then read it cold.",
			named(mibPerSecond, report.Target{AtLeast: 1}, "write", "cold read"), streams(1)),
		{report.Section{
			Suite: "s3", Title: "One large file on distant S3", Quantity: "speed",
			Method: "As above, on a local versitygw, with and without 100 ms added to each request.",
		}, []string{"versitygw"}, func(b *bench) error {
			return b.compare(named(mibPerSecond, report.Target{AtLeast: 0.7}, "write, 100 ms added", "cold read, 100 ms added"),
				b.on(farS3, streams(1)), "none added", b.on(nearS3, streams(1)))
		}},
		{report.Section{
			Suite: "s3-untar", Title: "Untar on distant S3", Quantity: "speed",
			Method: "Untar and unmount with 100 ms added, beside a folder. The requests include those of the mount.",
		}, []string{"tar", "versitygw"}, untarOnS3},
		{report.Section{
			Suite: "memory", Title: "Memory", Quantity: "peak resident memory",
			Method: "Fill one directory with files and list it, then write and read a large file. One round.",
		}, nil, func(b *bench) error {
			peak, err := b.on(onFolder, manyFiles)()
			if err == nil {
				b.add(measure{name: fmt.Sprintf("%d files", b.Files), unit: "MiB", target: report.Target{AtMost: 1}},
					"limit", []report.Round{{Ours: peak[0], Peer: memoryLimit}})
			}
			return err
		}},
		{report.Section{
			Suite: "parity", Title: "The cost of parity", Quantity: "speed",
			Method: "Write the large file and fsync, on a folder: a new file, and then over it until the old packs are gone. " +
				"All other suites have the default parity.",
		}, nil, compareParity},
		{report.Section{
			Suite: "sftp", Title: "A hundred SFTP clients", Quantity: "total speed",
			Method: "The clients share the large file's size. Each uploads and closes a file, and then downloads it cold. " +
				"Their round trip is 20 ms, and that to S3 is 100 ms. Logins are not timed.",
		}, []string{"versitygw"}, compareClients},
		{report.Section{
			Suite: "encoding", Title: "Encoding rate", Quantity: "speed", XAxis: "parity, MiB", LogX: true,
			Method: "One core adds packs of 4 MiB to a table in memory.",
		}, nil, sweepEncoding},
		{report.Section{
			Suite: "audit", Title: "Audit by the volume's size", Quantity: "time of an audit", XAxis: "volume, MiB", LogX: true, PlotFigures: true,
			Method: "The whole command at a confidence of 0.999, cold, on S3 with 100 ms added, beside a check, which reads everything. " +
				"The parity is the default one.",
		}, []string{"versitygw"}, sweepAudit},
		{report.Section{
			Suite: "repair", Title: "Repair", Quantity: "time",
			Method: "A folder that holds the large file loses whole packs, up to the parity's reach. The whole command, cold, beside a check.",
		}, nil, timeRepair},
		besideGocryptfs("patterns", "IOZone's patterns", "Records of 64 KiB. All but the reread start cold, and writes end with fsync.",
			named(mibPerSecond, none, patternNames...), patterns),
		besideGocryptfs("streams", "Ten streams", "Write ten files at once; then read them at once, cold.",
			named(mibPerSecond, none, "write", "cold read"), streams(10)),
		besideGocryptfs("random", "Random I/O", "Ten users read, then write, 4 KiB at random places of a file each, cold.",
			named(report.OpsPerSecond, none, "read", "write"), randomIO),
		{report.Section{
			Suite: "depth", Title: "Latency by depth", Quantity: "time to create a file", XAxis: "depth of the folder",
			Method:    "On S3 with 100 ms added: the first file made after a mount, and the next.",
			Published: "Iris, with 20 ms more to its clients: 20, 144, 254 and 363 ms cold, and 20 ms hot.",
		}, []string{"versitygw"}, latencyByDepth},
		{report.Section{
			Suite: "tree-cache", Title: "Size of the tree cache", Quantity: "speed", XAxis: "tree cache, KiB", LogX: true,
			Method: "Untar and cold tar on a folder.",
		}, []string{"tar"}, sweepTreeCache},
	}
}

func untarOnS3(b *bench) error {
	var requests []report.Round
	counted := func(s *subject) []float64 {
		if s.err != nil {
			return nil
		}
		before := b.s3.Requests.Load()
		figures := untar(s)
		requests = append(requests, report.Round{Ours: float64(b.s3.Requests.Load() - before), Peer: float64(b.entries) / 100})
		return figures
	}
	err := b.compare(named(filesPerSecond, report.Target{AtLeast: 1 / 1.5}, "untar, 100 ms added"), b.on(farS3, counted), "folder", b.on(onFolder, untar))
	if err == nil {
		b.add(measure{name: "requests", unit: "requests", target: report.Target{AtMost: 1}}, "1 per 100 files", requests)
	}
	return err
}

func latencyByDepth(b *bench) error {
	var measures []measure
	for depth := range deepest + 1 {
		for _, kind := range []string{"cold", "hot"} {
			measures = append(measures, measure{name: fmt.Sprintf("%s, depth %d, ms", kind, depth), point: report.Point{Series: kind, X: float64(depth)}})
		}
	}
	return b.compare(measures, b.on(farS3, depths), "", nil)
}

func sweepTreeCache(b *bench) error {
	for _, kib := range []int{128, 1024, 8192, 65536} {
		var measures []measure
		for _, kind := range []string{"untar", "cold tar"} {
			measures = append(measures, measure{
				name: fmt.Sprintf("%s, %d KiB", kind, kib), unit: filesPerSecond, point: report.Point{Series: kind, X: float64(kib)},
			})
		}
		if err := b.compare(measures, b.on(system{flags: []string{"--tree-cache", fmt.Sprint(kib, "k")}}, untarAndTar), "", nil); err != nil {
			return err
		}
	}
	return nil
}
