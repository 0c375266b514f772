package pack

import (
	"errors"
	"log/slog"
	"syscall"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/seal"
)

const (
	parallelUploads = 24
	longestPause    = time.Second
)

// Adopt takes on the upload of a pack that an earlier run has sealed. Its end, if
// any, is what the store had after that, and goes back there unverified.
func (w *Writer) Adopt(id ID, sealed, end []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.unsent[id] = &unsent{builder: builder{sealed: append(sealed, end...)}, foreign: len(end), id: id, opener: seal.OpenObject(w.key, Purpose, id)}
	w.send(w.unsent[id])
}

func (w *Writer) send(p *unsent) {
	p.closed = true
	w.backlog += int64(len(p.sealed))
	w.running.Go(func() { w.upload(p) })
}

// upload never gives up: the pack may hold the only copy of someone's data.
func (w *Writer) upload(p *unsent) {
	name := Name(p.id)
	for pause := 10 * time.Millisecond; ; pause = min(2*pause, longestPause) {
		w.slots <- struct{}{}
		err := w.ctx.Err()
		if err == nil && w.has(p.id) {
			if err = w.store.Put(w.ctx, name, p.sealed); err == nil && w.Stored != nil {
				w.Stored(p.id, p.sealed[:len(p.sealed)-p.foreign])
			}
		}
		<-w.slots
		if discarded := w.record(p, err); discarded || err == nil {
			return
		}
		select {
		case <-w.ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

func (w *Writer) record(p *unsent, err error) (discarded bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case p.discarded:
		delete(w.leaving, p.id)
		w.strays = append(w.strays, p.id)
		return true
	case err == nil:
		w.forget(p)
		if buffer := p.sealed; cap(buffer) >= w.slices*SliceSize {
			w.buffers.Put(&buffer)
		}
	default:
		if w.failing == nil && w.ctx.Err() == nil {
			go slog.Warn("an upload failed, and will be tried again", "error", err) // not under the lock
		}
		p.failures, p.err, w.failing = p.failures+1, err, err
		w.wake()
	}
	return false
}

func (w *Writer) forget(p *unsent) {
	delete(w.unsent, p.id)
	w.backlog -= int64(len(p.sealed))
	w.failing = nil
	for _, other := range w.unsent {
		if other.err != nil {
			w.failing = other.err
		}
	}
	w.wake()
}

func (w *Writer) wake() {
	close(w.changed)
	w.changed = make(chan struct{})
}

// Discard gives up the upload of a closed pack that nothing refers to.
func (w *Writer) Discard(id ID) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if p := w.unsent[id]; p != nil {
		p.discarded, w.leaving[id] = true, true
		w.forget(p)
	}
}

// Leaving tells whether a discarded pack may yet reach the store. TakeStrays will return it.
func (w *Writer) Leaving(id ID) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.leaving[id]
}

// TakeStrays returns the discarded packs that may have reached the store all the same.
func (w *Writer) TakeStrays() []ID {
	w.mu.Lock()
	defer w.mu.Unlock()
	strays := w.strays
	w.strays = nil
	return strays
}

// Backlog returns the bytes that wait for the store, and why, if uploads fail.
func (w *Writer) Backlog() (int64, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.backlog, w.failing
}

// Admit waits while the backlog is at its limit, unless the store is full. It
// heeds interrupt only while uploads fail, as programs expect no EINTR of a disk.
func (w *Writer) Admit(interrupt <-chan struct{}) error {
	for {
		w.mu.Lock()
		backlog, failing, changed := w.backlog, w.failing, w.changed
		w.mu.Unlock()
		if backlog < w.limit || errors.Is(failing, store.ErrFull) {
			return nil
		}
		var heeded <-chan struct{}
		if failing != nil {
			heeded = interrupt
		}
		select {
		case <-changed:
		case <-heeded:
			return syscall.EINTR
		case <-w.ctx.Done():
			return w.ctx.Err()
		}
	}
}

// Await waits until the store has every pack that is closed now, or until one
// of them fails anew.
func (w *Writer) Await() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	failures := map[ID]int{}
	for id, p := range w.unsent {
		if p.closed {
			failures[id] = p.failures
		}
	}
	for w.ctx.Err() == nil {
		for id, before := range failures {
			if p := w.unsent[id]; p == nil {
				delete(failures, id)
			} else if p.failures > before {
				return p.err
			}
		}
		if len(failures) == 0 {
			return nil
		}
		changed := w.changed
		w.mu.Unlock()
		select {
		case <-changed:
		case <-w.ctx.Done():
		}
		w.mu.Lock()
	}
	return w.ctx.Err()
}

// Wait returns once the uploads have stopped, after the writer's context ended.
func (w *Writer) Wait() { w.running.Wait() }
