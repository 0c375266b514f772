package fsbench

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/pkg/sftp"
	"golang.org/x/crypto/ssh"

	"github.com/cloakroom/cloakroom/internal/bench/fsbench/rig"
	"github.com/cloakroom/cloakroom/internal/bench/report"
)

const (
	manyClients   = 100
	clientLatency = 20 * time.Millisecond
)

func compareClients(b *bench) error {
	return b.compare(named(mibPerSecond, report.Target{AtLeast: 1}, "write, 100 clients", "cold read, 100 clients"),
		b.on(farS3, clients(manyClients)), "one client", b.on(farS3, clients(1)))
}

// clients gives the MiB/s of all together, as each uploads a file and then downloads it cold.
func clients(count int) func(*subject) []float64 {
	return func(s *subject) (figures []float64) {
		var key ssh.Signer
		s.step(func() (err error) {
			key, err = rig.NewKey(s.base + "/id")
			return err
		})
		s.flags = []string{"--sftp", "0", "--authorized-keys", s.base + "/id.pub"}
		size := s.bench.Size / int64(count)
		for _, transfer := range []func(*sftp.Client, string, int64) error{upload, download} {
			s.mountCold()
			conns, sessions := make([]net.Conn, count), make([]*sftp.Client, count)
			s.step(func() error {
				return atOnce(count, func(i int) (err error) {
					conns[i], sessions[i], err = s.connect(key)
					return err
				})
			})
			seconds := s.seconds(func() error {
				return atOnce(count, func(i int) error { return transfer(sessions[i], fmt.Sprint(i), size) })
			})
			figures = append(figures, float64(size)*float64(count)/mib/seconds)
			for _, conn := range conns {
				if conn != nil {
					_ = conn.Close() // its files are closed
				}
			}
		}
		return figures
	}
}

func atOnce(count int, work func(i int) error) error {
	errs := make([]error, count)
	var workers sync.WaitGroup
	for i := range count {
		workers.Go(func() { errs[i] = work(i) })
	}
	workers.Wait()
	return errors.Join(errs...)
}

// connect returns a connection to close, if it got so far, even if it fails.
func (s *subject) connect(key ssh.Signer) (net.Conn, *sftp.Client, error) {
	address, hostKey, err := s.mounted.SFTP()
	if err != nil {
		return nil, nil, err
	}
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return nil, nil, err
	}
	conn = rig.Distant(conn, clientLatency)
	secured, channels, requests, err := ssh.NewClientConn(conn, address, &ssh.ClientConfig{
		Auth: []ssh.AuthMethod{ssh.PublicKeys(key)}, HostKeyCallback: ssh.FixedHostKey(hostKey),
	})
	if err != nil {
		return conn, nil, err
	}
	session, err := sftp.NewClient(ssh.NewClient(secured, channels, requests), sftp.UseConcurrentWrites(true))
	return conn, session, err
}

// patterned reads as the pattern, and takes only the pattern when written to.
type patterned struct{ offset int64 }

func (p *patterned) Read(dst []byte) (int, error) {
	n := copy(dst, expected(p.offset, min(len(dst), mib)))
	p.offset += int64(n)
	return n, nil
}

func (p *patterned) Write(got []byte) (int, error) {
	if !bytes.Equal(got, expected(p.offset, len(got))) {
		return 0, fmt.Errorf("a download has wrong bytes at %d", p.offset)
	}
	p.offset += int64(len(got))
	return len(got), nil
}

func upload(c *sftp.Client, name string, size int64) error {
	file, err := c.Create(name)
	if err != nil {
		return err
	}
	_, err = file.ReadFrom(io.LimitReader(&patterned{}, size))
	return errors.Join(err, file.Close())
}

func download(c *sftp.Client, name string, size int64) error {
	file, err := c.Open(name)
	if err != nil {
		return err
	}
	n, err := file.WriteTo(&patterned{})
	if err == nil && n != size {
		err = fmt.Errorf("a download has %d bytes of %d", n, size)
	}
	return errors.Join(err, file.Close())
}
