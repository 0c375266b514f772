//go:build !amd64

package guard

const supported = false

func rights() uint32   { return 0 }
func setRights(uint32) {}
