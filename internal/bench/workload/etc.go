package workload

import "math/rand/v2"

// Facebook's ETC pool, as section VI-B of the Aria paper models it: 40% of the
// values are tiny, 55% small and 5% large. Requests follow Zipf over the tiny
// and the small, and are uniform over the large.
//
// The paper leaves three things open. Here sizes are uniform within a class, a
// large value has at most 1 KiB, and large items get 5% of the requests.
const (
	etcTinyMax  = 13
	etcSmallMax = 300
	etcLargeMax = 1024

	// Of each group of consecutive keys the first are tiny, and the last is large.
	etcGroup         = 20
	etcTinyPerGroup  = 8
	etcSmallPerGroup = etcGroup - etcTinyPerGroup - 1

	etcMeanSize = (etcTinyPerGroup*(1+etcTinyMax) +
		etcSmallPerGroup*(etcTinyMax+1+etcSmallMax) +
		(etcSmallMax + 1 + etcLargeMax)) / (2 * etcGroup)
)

// NewETCDataset describes items with the ETC pool's value sizes.
func NewETCDataset(keys int) *Dataset {
	return &Dataset{keys: keys, valueSize: etcLargeMax, etc: true, filler: filler()}
}

func etcValueSize(key Key) int {
	low, high := etcSmallMax+1, etcLargeMax
	if place := key % etcGroup; place < etcTinyPerGroup {
		low, high = 1, etcTinyMax
	} else if place < etcGroup-1 {
		low, high = etcTinyMax+1, etcSmallMax
	}
	const goldenRatio = 0x9e3779b9 // as a fraction of 2^32
	return low + int(uint64(key*goldenRatio)*uint64(high-low+1)>>32)
}

func etcKeyPicker(keys int, skew float64) keyPicker {
	large := keys / etcGroup
	pickOther := newKeyPicker(keys-large, skew)
	return func(random *rand.Rand) Key {
		if large > 0 && random.IntN(etcGroup) == 0 {
			return Key(random.IntN(large)*etcGroup + etcGroup - 1)
		}
		other := pickOther(random)
		return other + other/(etcGroup-1) // steps over the large keys
	}
}
