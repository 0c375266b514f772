package endtoend

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

const (
	tamperLine = "SERVER_ERROR integrity check failed|"
	itemCount  = 200
)

func secretKey(i int) string   { return fmt.Sprintf("secret-key-%03d", i) }
func secretValue(i int) string { return fmt.Sprintf("secret-value-%03d", i) }

func fill(c *cachetest.Client) {
	for i := range itemCount {
		c.Set(secretKey(i), secretValue(i))
	}
}

func filledArena(t *testing.T, args ...string) (server *cachetest.Server, arena string) {
	t.Helper()
	arena = filepath.Join(t.TempDir(), "arena")
	server = cachetest.StartServer(t, append(args, "-m", "8", "--arena", arena)...)
	fill(server.Dial())
	return server, arena
}

// overwrite changes the start of a file in place, where a mapping sees it.
func overwrite(t *testing.T, path string, content []byte) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	check(t, err)
	defer file.Close()
	_, err = file.Write(content)
	check(t, err)
}

func scribble(t *testing.T, arena string) { overwrite(t, arena, bytes.Repeat([]byte{0xa5}, 8<<20)) }

// readAll requires that no item has a wrong value, and counts the other replies.
func readAll(t *testing.T, c *cachetest.Client) (misses, alarms int) {
	t.Helper()
	for i := range itemCount {
		c.Send("mg " + secretKey(i) + " v|")
		switch line := c.Line(); line {
		case "VA 16|":
			c.Expect("", secretValue(i)+"|")
		case "EN|":
			misses++
		case tamperLine:
			alarms++
		default:
			t.Fatalf("item %d: %q", i, line)
		}
	}
	return misses, alarms
}

func TestServerSurvivesTampering(t *testing.T) {
	t.Parallel()
	for name, tamper := range map[string]func(*testing.T, *cachetest.Client, string){
		"scribbled": func(t *testing.T, _ *cachetest.Client, arena string) { scribble(t, arena) },
		"truncated": func(t *testing.T, _ *cachetest.Client, arena string) { check(t, os.Truncate(arena, 0)) },
		"replayed": func(t *testing.T, c *cachetest.Client, arena string) {
			for i := range itemCount {
				c.Set(secretKey(i), "an-outdated-text")
			}
			old := readFile(t, arena)
			fill(c)
			overwrite(t, arena, []byte(old))
		},
	} {
		t.Run(name, func(t *testing.T) {
			started := time.Now()
			server, arena := filledArena(t, "-vv")
			expectNoText(t, readFile(t, arena), "secret-")
			c := server.Dial()
			tamper(t, c, arena)

			_, alarms := readAll(t, c)
			if counted, _ := strconv.Atoi(c.Stats("")["integrity_failures"]); alarms < 2 || counted < alarms {
				t.Errorf("%d error lines, and integrity_failures is %d", alarms, counted)
			}
			fill(c)
			if misses, alarms := readAll(t, c); misses+alarms > 0 {
				t.Errorf("once stored again: %d misses and %d alarms", misses, alarms)
			}

			if code := server.Stop(syscall.SIGTERM); code != 0 {
				t.Errorf("exit code %d", code)
			}
			server.AwaitLog(`tampering detected.*offset \d+.*shard \d+`)
			expectNoText(t, server.Log(), "secret-")
			if lines := strings.Count(server.Log(), "tampering detected"); lines > 1+int(time.Since(started).Seconds()) {
				t.Errorf("%d log lines are more than one a second", lines)
			}
		})
	}
}

func TestExitOnTamperAnswersFirst(t *testing.T) {
	t.Parallel()
	server, arena := filledArena(t, "--on-tamper", "exit")
	scribble(t, arena)
	server.Dial().Expect("get "+secretKey(0)+"|", tamperLine)
	if code := server.Wait(); code != 3 {
		t.Errorf("exit code %d", code)
	}
	expectText(t, server.Log(), "cloakroom: ", "integrity check failed")
}

func TestArenaInUseIsRefused(t *testing.T) {
	t.Parallel()
	server, arena := filledArena(t)
	expectText(t, cloakroom(t, 1, "cache serve -p -1 --arena "+arena), "another cache is using it")
	if misses, alarms := readAll(t, server.Dial()); misses+alarms > 0 {
		t.Errorf("the first server has %d misses and %d alarms", misses, alarms)
	}
}
