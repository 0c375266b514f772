package store

import (
	"fmt"
	"strings"

	"github.com/cloakroom/cloakroom/internal/cache/merkle"
)

// settings is the part of a Config that the content of the mappings depends on.
type settings struct {
	ArenaSize   int64         `json:"arena_size"`
	TrustedSize int64         `json:"trusted_size"`
	MaxItemSize int           `json:"max_item_size"`
	NoEviction  bool          `json:"no_eviction"`
	Ordered     bool          `json:"ordered"`
	Tuning      merkle.Tuning `json:"tuning"`
}

func (c Config) settings() settings {
	return settings{c.ArenaSize, c.TrustedSize, c.MaxItemSize, c.NoEviction, c.Ordered, c.Tuning}
}

// differences returns an error that names each setting that has changed.
func (before settings) differences(now settings) error {
	index := map[bool]string{false: "hash", true: "tree"}
	var changes []string
	for _, setting := range []struct {
		name        string
		before, now any
	}{
		{"the arena's size", before.ArenaSize, now.ArenaSize},
		{"the trusted memory", before.TrustedSize, now.TrustedSize},
		{"the item size limit", before.MaxItemSize, now.MaxItemSize},
		{"eviction", !before.NoEviction, !now.NoEviction},
		{"the index", index[before.Ordered], index[now.Ordered]},
		{"the tree's tuning", before.Tuning, now.Tuning},
	} {
		if setting.before != setting.now {
			changes = append(changes, fmt.Sprintf("%s was %v and is %v", setting.name, setting.before, setting.now))
		}
	}
	if len(changes) == 0 {
		return nil
	}
	return fmt.Errorf("the settings have changed: %s", strings.Join(changes, "; "))
}
