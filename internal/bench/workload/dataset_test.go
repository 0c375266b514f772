package workload

import "testing"

func TestKeyBytes(t *testing.T) {
	for key, want := range map[Key]string{
		0:          "bench-k:aaaaaaaa",
		0x76543210: "bench-k:abcdefgh",
		MaxKeys:    "bench-k:ppppppph",
	} {
		if got := key.String(); got != want || len(got) != KeySize {
			t.Errorf("key %#x is %q, want %q", uint32(key), got, want)
		}
	}
}

func TestOnlyTheRightValuePasses(t *testing.T) {
	const key Key = fillerOffsets - 1
	for _, size := range []int{1, 7, 8, 16, 512} {
		data := NewDataset(MaxKeys, size)
		value := data.AppendValue([]byte("kept"), key)[len("kept"):]
		if len(value) != size || !data.IsValue(key, value) {
			t.Fatalf("size %d: %q is refused", size, value)
		}
		if data.IsValue(key+1, value) || data.IsValue(key, value[:size-1]) {
			t.Errorf("size %d: another key's value, or a short one, passes", size)
		}
		for i := range value {
			value[i] ^= 1
			if data.IsValue(key, value) {
				t.Errorf("size %d: a change to byte %d passes", size, i)
			}
			value[i] ^= 1
		}
	}
}
