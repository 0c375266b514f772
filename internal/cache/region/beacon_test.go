package region

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"testing"
	"time"
)

func beaconIn(t *testing.T, memory *os.File) *Beacon {
	t.Helper()
	trusted, err := MapSharedTrusted(memory, 4096)
	if err != nil {
		t.Fatal(err)
	}
	return New[Beacon](trusted)
}

func TestBeaconGoesOutWithItsProcess(t *testing.T) {
	if os.Getenv("LIGHT_THE_BEACON") != "" {
		_, err := beaconIn(t, os.NewFile(3, "memory")).SetWhileAlive()
		fmt.Println(err)
		time.Sleep(time.Minute)
		return
	}
	memory, err := NewMemory("test", 4096)
	if err != nil {
		t.Fatal(err)
	}
	beacon, child := beaconIn(t, memory), exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env, child.ExtraFiles = append(os.Environ(), "LIGHT_THE_BEACON=1"), []*os.File{memory}
	out, _ := child.StdoutPipe()
	if err := child.Start(); err != nil {
		t.Fatal(err)
	}
	line, _ := bufio.NewReader(out).ReadString('\n')
	alive := beacon.IsSet()
	_, _ = child.Process.Kill(), child.Wait()
	if !alive || beacon.IsSet() {
		t.Errorf("lit while alive: %v, and once dead: %v; the child said %q", alive, beacon.IsSet(), line)
	}
}

func TestPointersCannotBeCarved(t *testing.T) {
	trusted, err := MapTrusted(4096)
	if err != nil {
		t.Fatal(err)
	}
	defer func() {
		if recover() == nil {
			t.Error("a string went into shared memory")
		}
	}()
	New[struct{ names [2]string }](trusted)
}
