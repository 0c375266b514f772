package sftpfs

import (
	"strings"
	"testing"
)

func TestAPathPastTheLimitIsRefused(t *testing.T) {
	s := newSite(t)
	must(t, put(s.admin, "file", "text"))
	w, longest := s.wire(), strings.Repeat("/", 4091)+"file"
	w.open(longest, openRead)
	w.expectStatus(begin(typeOpen).string("/"+longest).uint32(openRead).uint32(0), statusFailure)
}
