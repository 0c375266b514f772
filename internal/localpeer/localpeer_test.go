//go:build linux

package localpeer

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

func TestGroupsFromOutsideTheNamespaceCountForNothing(t *testing.T) {
	inside, outside := Peer{unix.Ucred{Uid: 7}, []uint32{7}}, Peer{unix.Ucred{Uid: 7}, []uint32{7, 65534}}
	n := Namespace{65534, 65534}
	inside, outside = n.doubt(inside), n.doubt(outside)
	if inside.Uid != 7 || !slices.Equal(inside.Groups, []uint32{7}) || outside.Uid != 7 || outside.Groups != nil {
		t.Errorf("got %v and %v", inside, outside)
	}
}

func TestStandInOfANamespace(t *testing.T) {
	if os.Getenv("IN_USER_NAMESPACE") != "" {
		fmt.Println(standIn("uid"), standIn("gid"))
		return
	}
	child := exec.Command("/proc/self/exe", "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), "IN_USER_NAMESPACE=1")
	child.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWUSER}
	out, err := child.Output()
	if err != nil {
		t.Skipf("no user namespace: %v", err)
	}
	if !strings.HasPrefix(string(out), "65534 65534\n") {
		t.Errorf("got %s", out)
	}
}
