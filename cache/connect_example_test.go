package cache_test

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/cloakroom/cloakroom/cache"
	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

func ExampleConnect() {
	socket, stop := serve() // cloakroom cache serve --local SOCKET
	defer stop()

	c, err := cache.Connect(socket)
	check(err)
	defer c.Close()
	check(c.Set(cache.Item{Key: "visits", Value: []byte("41")}))
	fmt.Println(c.Increment("visits", 1))
	// Output: 42 <nil>
}

func ExampleAttach() {
	socket, stop := serve() // cloakroom cache serve --local SOCKET
	defer stop()

	c, err := cache.Attach(socket)
	check(err)
	defer c.Close()
	check(c.Set(cache.Item{Key: "greeting", Value: []byte("hello")}))
	item, err := c.Get("greeting")
	check(err)
	fmt.Printf("%s\n", item.Value)
	// Output: hello
}

func serve() (socket string, stop func()) {
	binary, err := cachetest.Build()
	check(err)
	dir, err := os.MkdirTemp("", "example")
	check(err)
	socket = filepath.Join(dir, "socket")
	server := exec.Command(binary, "cache", "serve", "-p", "-1", "--local", socket)
	log, err := server.StderrPipe()
	check(err)
	check(server.Start())
	for lines := bufio.NewScanner(log); lines.Scan(); {
		if strings.Contains(lines.Text(), "serving the cache") {
			break
		}
	}
	return socket, func() {
		check(server.Process.Signal(os.Interrupt))
		check(server.Wait())
		check(os.RemoveAll(dir))
	}
}
