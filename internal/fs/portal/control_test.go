package portal

import (
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/cloakroom/cloakroom/internal/localpeer"
)

func TestUsersFromOutsideTheNamespaceCannotControlThePortal(t *testing.T) {
	state := t.TempDir()
	c, err := listen(state)
	if err != nil {
		t.Fatal(err)
	}
	if c.namespace != localpeer.OwnNamespace() {
		t.Errorf("the socket goes by the namespace %v", c.namespace)
	}
	c.namespace.StandInUser = uint32(os.Geteuid())
	var serving sync.WaitGroup
	serving.Go(func() { c.serve(t.Context(), nil) })
	defer serving.Wait()
	defer c.close()
	if _, err := call(t.Context(), state, Request{Command: Status}, nil); err == nil || !strings.Contains(err.Error(), "cannot tell this user") {
		t.Errorf("got %v", err)
	}
}
