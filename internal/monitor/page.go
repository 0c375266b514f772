package monitor

import (
	"cmp"
	"crypto/sha256"
	_ "embed" // for the page
	"encoding/base64"
	"encoding/json"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"
)

var (
	//go:embed page.html
	pageFrame string
	//go:embed page.css
	pageStyle string
	//go:embed page.js
	pageScript string
)

// contentPolicy allows the page's own script and style, and requests to its own
// server. Trusted types make the browser refuse to parse any string as markup.
func contentPolicy() string {
	return "default-src 'none'; script-src " + hashSource(pageScript) + "; style-src " + hashSource(pageStyle) +
		"; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'" +
		"; require-trusted-types-for 'script'; trusted-types 'none'"
}

func hashSource(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

// reading is what the page asks for each second.
type reading struct {
	Status
	Name string `json:"name"`
	// Started tells the page of a restart, after which totals begin anew.
	Started      int64   `json:"started"`
	Uptime       float64 `json:"uptime"`
	Trouble      string  `json:"trouble"`
	HasTemplates bool    `json:"has_templates"`
}

// addPage serves a page that is the same for all faces, and the data that fill it.
func (f Face) addPage(routes *http.ServeMux) {
	page := strings.NewReplacer("{{style}}", pageStyle, "{{script}}", pageScript).Replace(pageFrame)
	policy, started := contentPolicy(), time.Now()
	handle := func(path, contentType string, write func(io.Writer, *http.Request) error) {
		routes.HandleFunc("GET "+path, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", contentType)
			w.Header().Set("Content-Security-Policy", policy)
			w.Header().Set("Cross-Origin-Resource-Policy", "same-origin")
			w.Header().Set("X-Content-Type-Options", "nosniff")
			w.Header().Set("Cache-Control", "no-store")
			w.Header().Set("Connection", "close") // or a few open pages would hold all of maxConns
			_ = write(w, r)                       // the page reports an answer that is cut short
		})
	}
	handle("/{$}", "text/html; charset=utf-8", func(w io.Writer, _ *http.Request) error {
		_, err := io.WriteString(w, page)
		return err
	})
	handle("/page/figures", "application/json", func(w io.Writer, _ *http.Request) error {
		return json.NewEncoder(w).Encode(f.read(started))
	})
	if f.Templates == nil {
		return
	}
	handle("/page/templates", "application/json", func(w io.Writer, r *http.Request) error {
		if !isLocal(r) {
			return json.NewEncoder(w).Encode(Templates{Notes: []string{notLocal}})
		}
		return json.NewEncoder(w).Encode(f.Templates(r.Context()))
	})
}

func (f Face) read(started time.Time) reading {
	status, err := f.Status()
	r := reading{Status: status, Name: f.Name, Started: started.UnixMilli(), Uptime: time.Since(started).Seconds(), HasTemplates: f.Templates != nil}
	if err = cmp.Or(err, f.Health()); err != nil {
		r.Trouble = Legible(err.Error())
	}
	return r
}

const notLocal = "Templates name your tables and columns, so they are shown only on the server's own host. " +
	"Open this page there as localhost, or through a tunnel such as ssh -L."

// isLocal tells whether a visitor is on this host, and meant to reach it. A web site
// that points its own name at loopback (DNS rebinding) has that name in Host.
func isLocal(r *http.Request) bool {
	if r.Header.Get("Forwarded") != "" || r.Header.Get("X-Forwarded-For") != "" {
		return false
	}
	peer, _ := netip.ParseAddrPort(r.RemoteAddr) // what does not parse is not loopback
	name := (&url.URL{Host: r.Host}).Hostname()
	host, _ := netip.ParseAddr(name)
	return peer.Addr().IsLoopback() && (host.IsLoopback() || strings.EqualFold(name, "localhost"))
}
