package endtoend

import (
	"io"
	"net/http"
	"regexp"
	"testing"
)

func fetch(t *testing.T, url string) string {
	t.Helper()
	response, err := http.Get(url)
	check(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK {
		t.Fatalf("%s: %s, %v", url, response.Status, err)
	}
	return string(body)
}

func TestMetricsAndHealth(t *testing.T) {
	t.Parallel()
	server, arena := filledArena(t, "--http", "0")
	url := "http://" + server.AwaitLog(`/healthz" address=(127\.0\.0\.1:\d+)`)[1]
	c := server.Dial()
	readAll(t, c)
	c.Expect("get absent|", "END|")
	scribble(t, arena)
	c.Expect("get "+secretKey(0)+"|", tamperLine)

	expectText(t, fetch(t, url+"/healthz"), "ok")
	metrics := fetch(t, url+"/metrics")
	const positive = `[1-9]\S*`
	for name, value := range map[string]string{
		"hits_total": "200", "misses_total": "1", "sets_total": "200", "connections": "2", "evictions_total": "0",
		"integrity_failures_total": positive, "trusted_bytes": positive, "secure_cache_hit_ratio": `1|0\.\d+`,
		"request_duration_seconds_count": positive,
	} {
		if !regexp.MustCompile(`(?m)^cloakroom_cache_` + name + ` (` + value + `)$`).MatchString(metrics) {
			t.Errorf("%s is not %s in:\n%.4000s", name, value, metrics)
		}
	}
	expectNoText(t, metrics, "secret-")
}
