// Package integrity holds the error class for tampering, so that no caller
// can mistake it for an I/O error, a time-out or a bug.
package integrity

import "errors"

// ErrTampered matches, with errors.Is, every error that means untrusted bytes
// failed their check. Its text is part of the cache's wire protocol.
var ErrTampered = errors.New("integrity check failed")
