package localsocket

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

func TestUsersFromOutsideTheNamespaceAreNotTheServersOwn(t *testing.T) {
	for standInUser, answer := range map[uint32]string{
		unknownID:            "the request to attach is malformed",
		uint32(os.Geteuid()): "cannot tell its user from others",
	} {
		c := cachetest.Dial(t, start(t, func(s *Server) { s.standInUser = standInUser }))
		_, _ = c.Write([]byte("direct {\n"))
		if got := c.Rest(); !strings.Contains(got, answer) {
			t.Errorf("with the stand-in %d: %s", standInUser, got)
		}
	}
}

func TestGroupsFromOutsideTheNamespaceCountForNothing(t *testing.T) {
	inside, outside := peer{unix.Ucred{Uid: 7}, []uint32{7}}, peer{unix.Ucred{Uid: 7}, []uint32{7, 65534}}
	inside.doubt(65534, 65534)
	outside.doubt(65534, 65534)
	if inside.Uid != 7 || !slices.Equal(inside.groups, []uint32{7}) || outside.Uid != 7 || outside.groups != nil {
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
