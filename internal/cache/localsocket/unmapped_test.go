package localsocket

import (
	"os"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
	"github.com/cloakroom/cloakroom/internal/localpeer"
)

func TestUsersFromOutsideTheNamespaceAreNotTheServersOwn(t *testing.T) {
	for standInUser, answer := range map[uint32]string{
		localpeer.Unknown:    "the request to attach is malformed",
		uint32(os.Geteuid()): "cannot tell its user from others",
	} {
		c := cachetest.Dial(t, start(t, func(s *Server) { s.namespace.StandInUser = standInUser }))
		_, _ = c.Write([]byte("direct {\n"))
		if got := c.Rest(); !strings.Contains(got, answer) {
			t.Errorf("with the stand-in %d: %s", standInUser, got)
		}
	}
}
