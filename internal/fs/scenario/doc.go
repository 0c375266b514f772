// Package scenario tests the file system in process, on a store that can be
// interrupted, filled and tampered with at any request.
package scenario
