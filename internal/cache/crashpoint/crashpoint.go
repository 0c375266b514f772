// Package crashpoint marks the places between two ordered writes to the
// store's mappings, so that tests can stop a mutation at each of them.
package crashpoint

// Hook, which only tests set, runs at every crash point.
var Hook func()

// Pass marks a crash point. The possible call also keeps the compiler from
// merging the writes on either side.
func Pass() {
	if Hook != nil {
		Hook()
	}
}
