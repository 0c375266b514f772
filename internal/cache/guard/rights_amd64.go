package guard

const supported = true

func rights() uint32
func setRights(rights uint32)
