package check

import (
	"fmt"
	"hash/maphash"
	"maps"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

// census compares what the rows claim with what they hold. Authentic rows can
// disagree only through a bug, so that is no tampering.
type census struct {
	table    map[pack.ID]anchor.Usage
	referred map[pack.ID]int64
	inodes   uint64
	counters rows.Counters
	// Each claim adds a hash to a sum, and each thing that bears it out takes
	// that away, so that memory does not grow with the number of files.
	sums map[string]uint64
	seed maphash.Seed
}

func newCensus(s anchor.Snapshot) census {
	c := census{table: map[pack.ID]anchor.Usage{}, referred: map[pack.ID]int64{}, sums: map[string]uint64{}, seed: maphash.MakeSeed()}
	maps.Copy(c.table, s.Carry)
	return c
}

func (c *census) refer(span pack.Span) {
	if span.Length > 0 {
		c.referred[span.Pack] += int64(span.Length)
	}
}

func (c *census) add(what string, ino uint64, detail string, times uint64) {
	c.sums[what] += times * maphash.Comparable(c.seed, struct {
		ino    uint64
		detail string
	}{ino, detail})
}

const minusOne = ^uint64(0)

func (c *census) count(key, value string) {
	switch ino, kind, rest := rows.Split(key); kind {
	case rows.KindPack:
		id, row := rows.PackID(key), volume.DecodeUsage(value)
		c.table[id] = anchor.Usage{Slices: max(row.Slices, c.table[id].Slices), Live: row.Live + c.table[id].Live}
	case rows.KindCounter:
		rows.Unpack(value, &c.counters.LastIno, &c.counters.Inodes)
	case rows.KindInode:
		c.countInode(rows.DecodeInode(ino, value))
	case rows.KindExtent:
		span := rows.DecodeExtent(key, value).Span
		c.refer(span)
		c.add("allocated sizes", ino, "", -uint64(span.Length))
	case rows.KindEntry:
		c.add("link counts", rows.DecodeEntry(value).Ino, "", minusOne)
		c.add("directory sizes", ino, "", minusOne)
		c.add("directory entries", ino, value, 1)
	case rows.KindName:
		c.add("directory entries", ino, value+rest, minusOne)
	}
}

func (c *census) countInode(n *rows.Inode) {
	c.inodes++
	c.add("allocated sizes", n.Ino, "", n.Allocated)
	names := n.Links
	if n.IsDir() {
		names = min(names, 1)
		c.add("directory sizes", n.Ino, "", n.Size)
	}
	if n.Ino != rows.RootIno {
		c.add("link counts", n.Ino, "", names)
	}
}

func (c *census) balance() error {
	c.sums["inode counts"] = c.inodes - c.counters.Inodes
	for id, usage := range c.table {
		c.referred[id] -= usage.Live
	}
	for _, difference := range c.referred {
		c.sums["counts of live bytes"] |= uint64(difference)
	}
	for what, sum := range c.sums {
		if sum != 0 {
			return fmt.Errorf("the volume is authentic, but its %s do not add up; please report this as a bug", what)
		}
	}
	return nil
}
