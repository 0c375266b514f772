package monitor

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestOnlyVisitorsOnThisHostGetTemplates(t *testing.T) {
	routes := http.NewServeMux()
	Face{Templates: func(context.Context) Templates { return Templates{List: []Template{{SQL: "TABLE salaries"}}} }}.addPage(routes)
	for _, c := range []struct {
		peer, host, header string
		shown              bool
	}{
		{"127.0.0.1:1", "127.0.0.1:9150", "", true},
		{"127.0.0.1:1", "LocalHost", "", true},
		{"[::1]:1", "[::1]:9150", "", true},
		{"127.0.0.1:1", "rebound.example:9150", "", false},
		{"127.0.0.1:1", "localhost.rebound.example", "", false},
		{"127.0.0.1:1", "127.0.0.1.rebound.example", "", false},
		{"127.0.0.1:1", "", "", false},
		{"192.0.2.1:1", "localhost:9150", "", false},
		{"127.0.0.1:1", "localhost", "X-Forwarded-For", false},
		{"127.0.0.1:1", "localhost", "Forwarded", false},
	} {
		request, reply := httptest.NewRequest(http.MethodGet, "/page/templates", nil), httptest.NewRecorder()
		request.RemoteAddr, request.Host = c.peer, c.host
		if c.header != "" {
			request.Header.Set(c.header, "192.0.2.1")
		}
		routes.ServeHTTP(reply, request)
		if body := reply.Body.String(); strings.Contains(body, "salaries") != c.shown || strings.Contains(body, "ssh -L") == c.shown {
			t.Errorf("%+v: %s", c, body)
		}
	}
}

func TestLegible(t *testing.T) {
	for text, want := range map[string]string{
		"<b>naïve 表</b>": "<b>naïve 表</b>", "a\u202eb\x1b\n": `a\u202eb\x1b\n`, "a\xffb": "a\ufffdb",
		strings.Repeat("é", maxTextBytes): strings.Repeat("é", maxTextBytes/2) + "…",
	} {
		if got := Legible(text); got != want {
			t.Errorf("%q: %q", text, got)
		}
	}
}
