// Package endtoend tests the real binary, through real mounts.
package endtoend
