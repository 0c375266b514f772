package volume

// RootName is the object that holds the newest root.
func (v *Volume) RootName() string { return v.chain.Head().Name() }
