// Package endtoend holds only tests. They run the built binary, with real
// clients, files and signals.
package endtoend
