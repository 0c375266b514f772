// Package handover reads the answer of a server's local socket: one line, with
// the descriptors of shared memory on its first byte.
package handover

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"

	"golang.org/x/sys/unix"
)

const hint = "is this the socket that --local names?"

// ErrNonsense is for an answer that is not of the form that was asked for.
var ErrNonsense = errors.New("the answer makes no sense; " + hint)

// Receive returns the line, which lacks its line feed if it was cut short or is
// over maxLine bytes. The caller counts the files, and closes them.
func Receive(conn *net.UnixConn, wantedFiles, maxLine int) (line []byte, files []*os.File, err error) {
	const descriptorSize = 4
	first, control := make([]byte, 1), make([]byte, unix.CmsgSpace(wantedFiles*descriptorSize))
	n, controlSize, _, _, err := conn.ReadMsgUnix(first, control)
	if err != nil {
		return nil, nil, fmt.Errorf("no answer; %s %w", hint, err)
	}
	messages, _ := unix.ParseSocketControlMessage(control[:controlSize]) // the count of files tells
	for i := range messages {
		fds, _ := unix.ParseUnixRights(&messages[i])
		for _, fd := range fds {
			files = append(files, os.NewFile(uintptr(fd), "the server's memory"))
		}
	}
	line, _ = bufio.NewReaderSize(io.MultiReader(bytes.NewReader(first[:n]), conn), maxLine).ReadSlice('\n')
	return line, files, nil
}
