package store

// MaxForeseen is how many keys are worth fetching at once: the first must still
// be in the CPU's cache when the last has been served.
const MaxForeseen = 16

// Foresee starts the memory loads for keys that are about to be asked for, so
// that they overlap. It takes no lock and verifies nothing, and so what it reads
// steers those loads and nothing else.
func (s *Store) Foresee(keys [][]byte) {
	var shards [MaxForeseen]*shard
	var hashes [MaxForeseen]uint32
	count := 0
	for _, key := range keys[:min(len(keys), MaxForeseen)] {
		if shard, r, err := s.route(key); err == nil { // which fetches the bucket
			shards[count], hashes[count] = shard, r.hash
			count++
		}
	}
	for i, shard := range shards[:count] {
		shard.heap.Prefetch(shard.table.Guess(hashes[i]))
	}
}
