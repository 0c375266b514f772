package daemon

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"
)

// PidFile is opened while the process may still be root, and written only once
// it serves. So a start that fails leaves a running server's file as it is.
type PidFile struct{ file *os.File }

// OpenPidFile refuses links, through which the owner of the folder could have
// root overwrite any file, and a file that holds anything but a number.
func OpenPidFile(path string) (*PidFile, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|syscall.O_NOFOLLOW, 0o644)
	if err != nil {
		return nil, fmt.Errorf("cannot open the pid file: %w", err)
	}
	p := &PidFile{file}
	info, err := file.Stat()
	if err == nil && (!info.Mode().IsRegular() || info.Sys().(*syscall.Stat_t).Nlink > 1 || strings.Trim(p.content(), "0123456789 \r\n") != "") {
		err = fmt.Errorf("%s is not a pid file; remove it or choose another path", path)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return p, nil
}

func ownPid() string { return fmt.Sprintln(os.Getpid()) }

func (p *PidFile) content() string {
	content, _ := io.ReadAll(io.NewSectionReader(p.file, 0, 1<<10)) // a failure shows in Write
	return string(content)
}

// Write records this process.
func (p *PidFile) Write() error {
	_, err := p.file.WriteAt([]byte(ownPid()), 0)
	return errors.Join(err, p.file.Truncate(int64(len(ownPid()))))
}

// Close removes the file, unless it names another process. If the folder is
// closed to this user, the file is left empty.
func (p *PidFile) Close() error {
	if content := p.content(); content == "" || content == ownPid() {
		ours, _ := p.file.Stat()
		if atPath, _ := os.Lstat(p.file.Name()); !os.SameFile(ours, atPath) || os.Remove(p.file.Name()) != nil {
			return errors.Join(p.file.Truncate(0), p.file.Close())
		}
	}
	return p.file.Close()
}
