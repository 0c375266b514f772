package fsbench

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
)

const mib = 1 << 20

// pattern is the content of every file, repeated. No record size divides its period.
var pattern = sync.OnceValue(func() []byte {
	period := make([]byte, mib+4097)
	_, _ = rand.NewChaCha8([32]byte{}).Read(period) // never fails
	return slices.Concat(period, period)
})

func expected(offset int64, size int) []byte {
	return pattern()[offset%int64(len(pattern())/2):][:size]
}

// access is records of one size, in some order.
type access struct {
	record  int
	offsets []int64
}

func inOrder(size int64, record int) (a access) {
	for a.record = record; int64(len(a.offsets)+1)*int64(record) <= size; {
		a.offsets = append(a.offsets, int64(len(a.offsets)*record))
	}
	return a
}

func (a access) reordered(order func([]int64) []int64) access {
	return access{a.record, order(slices.Clone(a.offsets))}
}

func shuffled(offsets []int64) []int64 {
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(offsets), func(i, j int) { offsets[i], offsets[j] = offsets[j], offsets[i] })
	return offsets
}

func (a access) mib() float64 { return float64(len(a.offsets)*a.record) / mib }

func (a access) write(path string) error {
	return withFile(path, os.O_WRONLY|os.O_CREATE, func(file *os.File) error {
		for _, offset := range a.offsets {
			if _, err := file.WriteAt(expected(offset, a.record), offset); err != nil {
				return err
			}
		}
		return file.Sync()
	})
}

func (a access) read(path string) error {
	return withFile(path, os.O_RDONLY, func(file *os.File) error {
		got := make([]byte, a.record)
		for _, offset := range a.offsets {
			if _, err := file.ReadAt(got, offset); err != nil {
				return err
			} else if !bytes.Equal(got, expected(offset, a.record)) {
				return fmt.Errorf("%s has wrong bytes at %d", path, offset)
			}
		}
		return nil
	})
}

// onFiles times work on count files at once.
func (s *subject) onFiles(count int, work func(path string) error) float64 {
	return s.seconds(func() error {
		return atOnce(count, func(i int) error { return work(fmt.Sprint(s.dir, "/", i)) })
	})
}

// streams gives the MiB/s of writing files at once, and of reading them cold.
func streams(count int) func(*subject) []float64 {
	return func(s *subject) []float64 {
		a := inOrder(max(s.bench.Size/int64(count), mib), mib)
		s.mountCold()
		write := s.onFiles(count, a.write)
		s.mountCold()
		return []float64{float64(count) * a.mib() / write, float64(count) * a.mib() / s.onFiles(count, a.read)}
	}
}

// untar gives files a second, with the unmount.
func untar(s *subject) []float64 {
	s.step(s.bench.makeArchive)
	s.mountCold()
	return []float64{float64(s.bench.entries) / s.seconds(func() error {
		_, err := s.bench.exec("tar", "-C", s.dir, "-xf", s.bench.archive)
		return errors.Join(err, s.unmount())
	})}
}

func untarAndTar(s *subject) []float64 {
	figures := untar(s)
	s.mountCold()
	return append(figures, float64(s.bench.entries)/s.seconds(func() error {
		// Not /dev/null, for which tar reads no file.
		names, err := s.bench.exec("tar", "-C", s.dir, "-cvf", "/dev/zero", ".")
		if count := strings.Count(names, "\n"); err == nil && count != s.bench.entries {
			return fmt.Errorf("tar found %d files of %d", count, s.bench.entries)
		}
		return err
	}))
}

var patternNames = []string{"write", "rewrite", "read", "reread", "backward read", "strided read", "random read", "random write"}

// patterns gives MiB/s for each of patternNames.
func patterns(s *subject) (figures []float64) {
	whole := inOrder(max(s.bench.Size/4, mib), 64<<10)
	backward := whole.reordered(func(o []int64) []int64 { slices.Reverse(o); return o })
	strided := whole.reordered(func(o []int64) []int64 {
		return slices.DeleteFunc(o, func(offset int64) bool { return offset%(5*int64(whole.record)) != 0 })
	})
	for i, a := range []access{whole, whole, whole, whole, backward, strided, whole.reordered(shuffled), whole.reordered(shuffled)} {
		work := a.read
		if strings.HasSuffix(patternNames[i], "write") {
			work = a.write
		}
		if patternNames[i] != "reread" {
			s.mountCold()
		}
		figures = append(figures, a.mib()/s.onFiles(1, work))
	}
	return figures
}

// randomIO gives reads and writes of 4 KiB a second, by ten users at once.
func randomIO(s *subject) []float64 {
	const users = 10
	size := max(s.bench.Size/users/2, mib)
	some := inOrder(size, 4096).reordered(func(o []int64) []int64 { return shuffled(o)[:len(o)/8] })
	count := float64(users * len(some.offsets))
	s.mountCold()
	s.onFiles(users, inOrder(size, 4096*16).write)
	s.mountCold()
	reads := count / s.onFiles(users, some.read)
	s.mountCold()
	return []float64{reads, count / s.onFiles(users, some.write)}
}

const deepest = 3

// depths gives the milliseconds to create a file at each depth, cold and hot.
func depths(s *subject) (figures []float64) {
	folder := func(depth int) string { return s.dir + strings.Repeat("/d", depth) }
	s.mountCold()
	for depth := range deepest + 1 {
		// Enough files that each folder has tree nodes of its own.
		s.step(func() error { return createFiles(s, folder(depth), max(s.bench.Files/200, 1)) })
	}
	for depth := range deepest + 1 {
		s.mountCold()
		for _, kind := range []string{"/new-cold", "/new-hot"} { // neighbours in the tree
			figures = append(figures, 1000*s.seconds(func() error { return os.WriteFile(folder(depth)+kind, nil, 0o600) }))
		}
	}
	return figures
}

func createFiles(s *subject, folder string, count int) error {
	err := os.MkdirAll(folder, 0o700)
	for i := 0; i < count && err == nil; i++ {
		// The multiplier scatters the names over the directory.
		err = errors.Join(os.WriteFile(fmt.Sprintf("%s/file-%08x", folder, uint32(i)*2654435761), nil, 0o600), s.bench.ctx.Err())
	}
	return err
}

// manyFiles gives the portal's peak MiB while one directory is filled and listed.
func manyFiles(s *subject) []float64 {
	var peak int64
	s.mountCold()
	s.step(func() error { return createFiles(s, s.dir, s.bench.Files) })
	s.step(func() error {
		return withFile(s.dir, os.O_RDONLY, func(dir *os.File) error {
			names, err := dir.Readdirnames(-1)
			if err == nil && len(names) != s.bench.Files {
				return fmt.Errorf("%d files were listed of %d", len(names), s.bench.Files)
			}
			return err
		})
	})
	// Data too, to fill the block cache and the backlog.
	data := inOrder(s.bench.Size, mib)
	s.onFiles(1, data.write)
	s.step(func() error { return withFile(s.dir+"/0", os.O_RDONLY, dropCache) })
	s.onFiles(1, data.read)
	s.step(func() (err error) {
		peak, err = s.mounted.PeakMemory()
		return err
	})
	return []float64{float64(peak) / mib}
}
