package matching

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/edge"
)

const (
	batchTags       = 64
	batchesPerRound = 4000
	templates       = 32
	groupSize       = 4
	resultSize      = 128
)

// The kinds of a result's tags.
const (
	ofTemplate = iota
	ofGroup
	ofRow
)

// population is an edge that is kept at one number of results.
type population struct {
	edge     *edge.Edge
	size     int
	position clue.Position
	random   *rand.Rand
	sealed   []byte
}

func newPopulation(size int) *population {
	p := &population{
		edge: edge.New(math.MaxInt64), size: size, position: clue.Position{Epoch: 1, Seq: 1},
		random: rand.New(rand.NewPCG(1, uint64(size))), sealed: make([]byte, resultSize),
	}
	p.edge.Apply(clue.Batch{Position: p.position})
	for row := range size {
		p.fill(row)
	}
	return p
}

// tag stands for a keyed hash.
func tag(kind, number int) clue.Tag {
	return clue.Tag(rand.NewPCG(uint64(kind), uint64(number)).Uint64())
}

func (p *population) fill(row int) {
	fill := clue.Fill{
		Stamp: p.position, Sealed: p.sealed,
		Tags: []clue.Tag{tag(ofTemplate, row%templates), tag(ofGroup, row/groupSize), tag(ofRow, row)},
	}
	binary.BigEndian.PutUint64(fill.Key[:], uint64(tag(ofRow, row)))
	p.edge.Fill(fill)
}

// nextBatch returns an encoded batch, and the rows whose results it must drop.
func (p *population) nextBatch(drops int) (encoded []byte, rows []int) {
	tags := make([]clue.Tag, 0, batchTags)
	for len(rows) < drops {
		if row := p.random.IntN(p.size); !slices.Contains(rows, row) {
			rows, tags = append(rows, row), append(tags, tag(ofRow, row))
		}
	}
	for len(tags) < batchTags {
		tags = append(tags, clue.Tag(p.random.Uint64()))
	}
	slices.Sort(tags)
	p.position.Seq++
	return clue.Batch{Position: p.position, Tags: tags}.Encode(), rows
}

// timeBatches returns the mean nanoseconds of a batch.
func (p *population) timeBatches(drops int) (float64, error) {
	var spent time.Duration
	for range batchesPerRound {
		encoded, rows := p.nextBatch(drops)
		start := time.Now()
		batch, err := clue.DecodeBatch(encoded)
		if err != nil {
			return 0, err
		}
		p.edge.Apply(batch)
		spent += time.Since(start)
		if held := p.edge.Stats().Entries; held != uint64(p.size-drops) {
			return 0, fmt.Errorf("the edge holds %d results after a batch, and should hold %d", held, p.size-drops)
		}
		for _, row := range rows {
			p.fill(row)
		}
	}
	return float64(spent) / batchesPerRound, nil
}
