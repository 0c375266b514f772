package parity

import (
	"math/rand/v2"
	"testing"
)

func TestSpreadAgreesWithThePlainWay(t *testing.T) {
	var fast [2*ways + 1]block
	random := rand.NewChaCha8([32]byte{})
	for i := range fast {
		_, _ = random.Read(fast[i][:])
	}
	plain := fast
	spread(&fast[0], &[ways]*block{&fast[1], &fast[3], &fast[5], &fast[7]}, &[ways]*block{&fast[2], &fast[4], &fast[6], &fast[8]})
	spreadPlainly(&plain[0], &[ways]*block{&plain[1], &plain[3], &plain[5], &plain[7]})
	if fast != plain {
		t.Error("they differ")
	}
}
