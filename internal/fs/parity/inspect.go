package parity

import "slices"

// Members lists the packs, unless the parity is not kept up.
func (k *Keeper) Members() []Member {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.code == nil {
		return nil
	}
	return k.code.list()
}

// Require gives the parity up as stale if it lacks any of these packs.
func (k *Keeper) Require(members []Member) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.code == nil || !slices.ContainsFunc(members, func(m Member) bool { return k.code.members[m.ID] < m.Slices }) {
		return nil
	}
	err := k.markStale()
	k.code.Close()
	k.code = nil
	return err
}

// Verify reads the file back, and writes it anew if it has suffered since it was
// saved. A reader has only just read it.
func (k *Keeper) Verify() error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.code == nil || k.log == nil {
		return nil
	}
	if s, err := load(k.state, false); err != nil || s.damaged || s.withdrawn || s.end != k.log.end || s.sum != k.log.sum {
		k.unsaved, k.behind = 1, true
	}
	return k.save()
}
