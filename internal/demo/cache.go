//go:build linux

package demo

import (
	"context"
	"errors"
	"os"

	"github.com/cloakroom/cloakroom/cache"
)

const (
	arenaSize = 8 << 20
	itemKey   = "balance:alice"
	oldValue  = "Alice has 900 euros"
	newValue  = "Alice has 100 euros"
)

type itemCache interface {
	Set(cache.Item) error
	Get(key string) (cache.Item, error)
}

// cacheScene attacks a cache through the file that is mapped as its memory.
type cacheScene struct {
	*stage
	cache itemCache
	arena string
}

func (c cacheScene) steps() []step { return []step{c.look, c.tamper, c.rollBack, c.erase, c.carryOn} }

// trace is what an attacker who watches the arena sees of a write.
type trace struct {
	arena []byte
	// changed has the offsets of the bytes that the write changed.
	changed []int
}

// set stores a value, and requires that it can be read.
func (c cacheScene) set(value string) (t trace, err error) {
	before, err := os.ReadFile(c.arena)
	if err != nil {
		return t, err
	}
	if err := c.cache.Set(cache.Item{Key: itemKey, Value: []byte(value)}); err != nil {
		return t, err
	}
	if item, err := c.cache.Get(itemKey); err != nil {
		return t, err
	} else if string(item.Value) != value {
		return t, errWrong
	}
	c.tell("you", "set %s to %q, and read it back", itemKey, value)
	t.arena, err = os.ReadFile(c.arena)
	for i := range min(len(before), len(t.arena)) {
		if before[i] != t.arena[i] {
			t.changed = append(t.changed, i)
		}
	}
	return t, err
}

// attack replaces the arena's bytes in place, under the running cache, and then reads.
func (c cacheScene) attack(arena []byte) error {
	file, err := os.OpenFile(c.arena, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = file.Write(arena)
	if err = errors.Join(err, file.Close()); err != nil {
		return err
	}
	c.tell("you", "get %s", itemKey)
	_, err = c.cache.Get(itemKey)
	return c.judge(err)
}

func (c cacheScene) look(context.Context) error {
	c.heading("THE CACHE keeps its items in memory that the attacker can read and write.")
	c.heading("What the attacker sees")
	t, err := c.set(oldValue)
	if err != nil {
		return err
	}
	var written []byte
	for _, at := range t.changed {
		written = append(written, t.arena[at])
	}
	c.tell("attacker", "watches the memory, and sees %d bytes change:", len(written))
	c.tell("", "%s", sample(written))
	return c.search(t.arena, itemKey, "Alice", "euros")
}

func (c cacheScene) tamper(context.Context) error {
	c.heading("Tampering")
	t, err := c.set(newValue)
	if err != nil {
		return err
	}
	for _, at := range t.changed {
		t.arena[at] ^= 1
	}
	c.tell("attacker", "flips a bit in each byte that this wrote")
	return c.attack(t.arena)
}

func (c cacheScene) rollBack(context.Context) error {
	c.heading("Rolling back, which encryption alone would not notice")
	old, err := c.set(oldValue)
	if err != nil {
		return err
	}
	c.tell("attacker", "copies all of the memory")
	if _, err := c.set(newValue); err != nil {
		return err
	}
	c.tell("attacker", "puts the copy back, in which Alice still has 900")
	return c.attack(old.arena)
}

func (c cacheScene) erase(context.Context) error {
	c.heading("Deleting, which must not pass for a plain miss")
	t, err := c.set(newValue)
	if err != nil {
		return err
	}
	for _, at := range t.changed {
		t.arena[at] = 0
	}
	c.tell("attacker", "wipes the bytes that this wrote")
	return c.attack(t.arena)
}

func (c cacheScene) carryOn(context.Context) error {
	c.heading("Each time, the cache dropped what was damaged. It still works")
	_, err := c.set(newValue)
	return err
}
