// Package endtoend tests the SQL cache against a real PostgreSQL server, with real
// clients. It has no code of its own.
package endtoend
