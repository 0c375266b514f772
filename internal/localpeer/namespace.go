//go:build linux

package localpeer

import (
	"os"
	"strconv"
	"strings"
)

// Namespace has the numbers that stand for every user and group from outside a
// user namespace.
type Namespace struct{ StandInUser, StandInGroup uint32 }

// OwnNamespace returns this process's.
func OwnNamespace() Namespace { return Namespace{standIn("uid"), standIn("gid")} }

// standIn returns the number by which the kernel names all users ("uid") or groups
// ("gid") that this process's user namespace lacks, or Unknown if it lacks none.
func standIn(kind string) uint32 {
	const usual = 65534
	ranges, err := os.ReadFile("/proc/self/" + kind + "_map")
	if _, noProc := os.Stat("/proc/self"); os.IsNotExist(err) && noProc == nil {
		return Unknown // this kernel has no user namespaces
	}
	if fields := strings.Fields(string(ranges)); len(fields) == 3 && fields[2] == "4294967295" {
		return Unknown
	}
	text, _ := os.ReadFile("/proc/sys/kernel/overflow" + kind) // else it is the usual one
	if id, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 32); err == nil {
		return uint32(id)
	}
	return usual
}
