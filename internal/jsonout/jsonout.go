// Package jsonout gives every --json the same form.
package jsonout

import (
	"encoding/json"
	"io"
)

// Write writes one indented value and a line feed. It is not for HTML, so that
// the < and > of a statement stay readable.
func Write(out io.Writer, value any) error {
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}
