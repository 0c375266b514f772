package fsbench

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/fsbench/rig"
	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/seal"
)

func compareParity(b *bench) error {
	measures := append(named(mibPerSecond, report.Target{AtLeast: 0.8}, "write"), named(mibPerSecond, report.Target{}, "overwrite and gc")...)
	return b.compare(measures, b.on(onFolder, writeTwice), "no parity", b.on(system{parity: "0"}, writeTwice))
}

// writeTwice also shows what deleting costs, for which the parity reads each pack back.
func writeTwice(s *subject) []float64 {
	a := inOrder(max(s.bench.Size, mib), mib)
	s.mountCold()
	write := s.onFiles(1, a.write)
	s.mountCold()
	return []float64{a.mib() / write, a.mib() / (s.onFiles(1, a.write) + s.timed(nil, "gc"))}
}

// timed gives the seconds of a command, and decodes what it prints into result, if any.
func (s *subject) timed(result any, command string) float64 {
	return s.seconds(func() error {
		out, err := s.run(command, "--json")
		if err != nil || result == nil {
			return err
		}
		return json.Unmarshal([]byte(out), result)
	})
}

func sweepEncoding(b *bench) error {
	for _, size := range []int64{parity.MinSize, parity.DefaultSize, 256 * mib} {
		m := measure{name: fmt.Sprintf("%d MiB of parity", size/mib), unit: mibPerSecond, point: report.Point{Series: "encoding", X: float64(size / mib)}}
		if err := b.compare([]measure{m}, func() ([]float64, error) { return encode(size, 2*b.Size) }, "", nil); err != nil {
			return err
		}
	}
	return nil
}

// encode gives the MiB/s of the second of two passes. The first maps the table's pages.
func encode(size, bytes int64) ([]float64, error) {
	code, err := parity.NewCode(seal.NewKey(), size)
	if err != nil {
		return nil, err
	}
	defer code.Close()
	sealed := make([]byte, 4*mib)
	_, _ = (&patterned{}).Read(sealed) // XOR takes as long whatever the bytes
	packs := max(bytes/int64(len(sealed)), 1)
	var start time.Time
	for pass := range byte(2) {
		start = time.Now()
		for i := range packs {
			code.Add(pack.ID{pass, byte(i), byte(i >> 8), byte(i >> 16), byte(i >> 24)}, sealed)
		}
	}
	return []float64{float64(packs) * float64(len(sealed)) / mib / time.Since(start).Seconds()}, nil
}

// sweepAudit grows one volume, which audits and checks leave as it is.
func sweepAudit(b *bench) error {
	_, err := b.on(farS3, func(s *subject) []float64 {
		var written int64
		for _, size := range []int64{max(b.Size/4, mib), max(b.Size, 2*mib), max(4*b.Size, 3*mib)} {
			s.step(func() error { b.s3.Meddle(nil); return nil })
			s.mountCold()
			s.step(func() error { return inOrder(size-written, mib).write(fmt.Sprint(s.dir, "/", size)) })
			s.step(s.unmount)
			written = size
			s.step(func() error {
				b.s3.Meddle(rig.Delay(s.latency))
				return s.compareAudit(size / mib)
			})
		}
		return nil
	})()
	return err
}

func (s *subject) compareAudit(size int64) error {
	reading := func(command, field string) side {
		return func() ([]float64, error) {
			var printed map[string]any
			s.cool()
			seconds := s.timed(&printed, command)
			bytes, _ := printed[field].(float64)
			return []float64{1000 * seconds, bytes / mib}, s.err
		}
	}
	return s.bench.compare([]measure{
		{name: fmt.Sprintf("time, %d MiB", size), unit: report.Milliseconds, point: report.Point{Series: "audit", X: float64(size)}},
		{name: fmt.Sprintf("read, %d MiB", size), unit: "MiB", unplotted: true},
	}, reading("audit", "bytes_read"), "check", reading("check", "bytes"))
}

func timeRepair(b *bench) error {
	_, err := b.on(onFolder, func(s *subject) []float64 {
		a := inOrder(max(b.Size, mib), mib)
		s.mountCold()
		s.onFiles(1, a.write)
		s.step(func() error {
			return b.compare(named(report.Milliseconds, report.Target{}, "repair"), s.loseAndRepair, "check", func() ([]float64, error) {
				s.cool()
				return []float64{1000 * s.timed(nil, "check")}, s.err
			})
		})
		s.mountCold()
		s.onFiles(1, a.read)
		return nil
	})()
	return err
}

func (s *subject) loseAndRepair() ([]float64, error) {
	var lost int64
	s.cool()
	s.step(func() error {
		packs, err := filepath.Glob(s.base + "/store/" + pack.Folder + "/*/*")
		for _, path := range packs {
			info, err := os.Stat(path)
			if err != nil {
				return err
			}
			if info.Size() > mib/2 && lost+info.Size() <= parity.Reach(parity.DefaultSize)*pack.SliceSize {
				lost += info.Size()
				if err := os.Remove(path); err != nil {
					return err
				}
			}
		}
		return err
	})
	var repaired struct {
		Bytes int64 `json:"repaired_bytes"`
	}
	seconds := s.timed(&repaired, "repair")
	if s.err == nil && (lost == 0 || repaired.Bytes != lost) {
		s.err = fmt.Errorf("%d bytes were lost, and %d repaired", lost, repaired.Bytes)
	}
	return []float64{1000 * seconds}, s.err
}
