package cache_test

import (
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/cloakroom/cloakroom/cache"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	c, err := cache.Open(cache.Options{Memory: 64 << 20})
	check(err)
	defer c.Close()

	check(c.Set(cache.Item{Key: "greeting", Value: []byte("hello"), Expiration: 60}))
	item, err := c.Get("greeting")
	check(err)
	fmt.Printf("%s\n", item.Value)

	_, err = c.Get("farewell")
	fmt.Println(errors.Is(err, cache.ErrCacheMiss))
	// Output:
	// hello
	// true
}

func ExampleCache_AppendValue() {
	c, err := cache.Open(cache.Options{})
	check(err)
	defer c.Close()
	check(c.Set(cache.Item{Key: "name", Value: []byte("world")}))

	line, err := c.AppendValue([]byte("hello, "), "name")
	check(err)
	fmt.Printf("%s\n", line)
	// Output: hello, world
}

func ExampleCache_CompareAndSwap() {
	c, err := cache.Open(cache.Options{})
	check(err)
	defer c.Close()
	check(c.Set(cache.Item{Key: "list", Value: []byte("a")}))

	item, err := c.Get("list")
	check(err)
	item.Value = append(item.Value, ",b"...)
	fmt.Println(c.CompareAndSwap(item))
	fmt.Println(c.CompareAndSwap(item))
	// Output:
	// <nil>
	// the item has changed since it was read
}

func ExampleCache_ScanPrefix() {
	c, err := cache.Open(cache.Options{Ordered: true})
	check(err)
	defer c.Close()
	for _, key := range []string{"user:2", "page:1", "user:1"} {
		check(c.Set(cache.Item{Key: key}))
	}

	for key, err := range c.ScanPrefix("user:") {
		check(err)
		fmt.Println(key)
	}
	// Output:
	// user:1
	// user:2
}

func ExampleOpen_warmRestart() {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	options := cache.Options{Memory: 4 << 20, Arena: filepath.Join(dir, "arena"), State: filepath.Join(dir, "state")}

	c, err := cache.Open(options)
	check(err)
	check(c.Set(cache.Item{Key: "k", Value: []byte("still here")}))
	check(c.Close())

	c, err = cache.Open(options)
	check(err)
	item, err := c.Get("k")
	check(err)
	fmt.Printf("%s\n", item.Value)
	check(c.Close())
	check(os.RemoveAll(dir))
	// Output: still here
}
