package monitor

import (
	"context"
	"errors"
	"net/http"
	"testing"
)

func TestParseAddress(t *testing.T) {
	for text, want := range map[string]string{
		"9150": "127.0.0.1:9150", "[::1]:80": "[::1]:80", "0.0.0.0:9150": "0.0.0.0:9150", ":9150": ":9150",
		"": "", "localhost": "", "70000": "", "a:b": "", "http://a:80": "",
	} {
		if got, err := ParseAddress(text); got != want || (err != nil) != (want == "") {
			t.Errorf("%q: %q, %v", text, got, err)
		}
	}
}

func TestFailingHealthAndStopping(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	listener, err := Listen(ctx, "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	served := make(chan error)
	go func() { served <- Face{Health: func() error { return errors.New("stuck") }}.Serve(ctx, listener) }()

	for path, want := range map[string]int{"/healthz": 503, "/metrics": 200, "/": 200, "/page/templates": 404, "/debug/pprof/": 404} {
		response, err := http.Get("http://" + listener.Addr().String() + path)
		if err != nil {
			t.Fatal(err)
		}
		response.Body.Close()
		if response.StatusCode != want {
			t.Errorf("%s: %s", path, response.Status)
		}
		if response.Close != (path == "/") {
			t.Errorf("%s: only the page must give its connection up", path)
		}
	}
	stop()
	if err := <-served; err != nil {
		t.Error(err)
	}
}
