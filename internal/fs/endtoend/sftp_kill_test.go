package endtoend

import (
	"fmt"
	"os"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// A thread that waits in the kernel for a folder's lock outlives SIGKILL, and keeps
// the mount open, while the lock's holder waits for the dead portal's reply.
func TestAKilledPortalEndsWhileBothSidesChangeNames(t *testing.T) {
	r := newRemote(t, "")
	for round := range 3 {
		m := r.start("mount", r.dir, "--sync", "local")
		c := r.client()
		var workers, underWay sync.WaitGroup
		churn := func(name string, mkdir, remove func(string) error) {
			underWay.Add(1)
			workers.Go(func() {
				began := sync.OnceFunc(underWay.Done)
				defer began()
				for i := 0; mkdir(name) == nil && remove(name) == nil; i++ {
					if i == 10 {
						began()
					}
				}
			})
		}
		for i := range 3 {
			churn(fmt.Sprint("remote", round, i), c.Mkdir, c.RemoveDirectory)
			churn(r.path(fmt.Sprint("local", round, i)), func(name string) error { return unix.Mkdir(name, 0o700) }, os.Remove)
		}
		underWay.Wait()
		ended := make(chan struct{})
		go func() { _ = m.Signal(unix.SIGKILL); workers.Wait(); close(ended) }()
		select {
		case <-ended:
		case <-time.After(20 * time.Second):
			_ = unix.Unmount(r.dir, unix.MNT_FORCE) // frees them, though it fails
			t.Fatal("programs that used the mount are stuck")
		}
		m.Kill()
	}
}
