package explain

import (
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/seal"
)

func TestHomeAnswersOnlyTheHolderOfItsKey(t *testing.T) {
	var (
		config  pgx.ConnConfig
		asked   atomic.Int64
		serving sync.WaitGroup
	)
	ours, other := NewSocket(seal.NewKey(), &config), NewSocket(seal.NewKey(), &config)
	serving.Go(func() { ours.Serve(t.Context(), func() State { asked.Add(1); return State{PolicyName: "ours"} }) })
	t.Cleanup(serving.Wait)
	state, err := ours.ask(t.Context())
	for deadline := time.Now().Add(time.Minute); errors.Is(err, errNoHome) && time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		state, err = ours.ask(t.Context())
	}
	if err != nil || state.PolicyName != "ours" {
		t.Fatalf("%+v, %v", state, err)
	}
	// Its connection is the first in line, and is still open after the answer.
	silent, err := net.Dial("unix", ours.address)
	if err != nil {
		t.Fatal(err)
	}
	defer silent.Close()
	if _, err = ours.ask(t.Context()); err == nil {
		_, err = silent.Write([]byte{0})
	}
	if err != nil {
		t.Errorf("a silent client held up the next: %v", err)
	}
	if _, err := other.ask(t.Context()); !errors.Is(err, errNoHome) {
		t.Errorf("another key found a home: %v", err)
	}
	other.address = ours.address
	if _, err := other.ask(t.Context()); err == nil || asked.Load() != 2 {
		t.Errorf("home looked %d times, and another key got %v", asked.Load(), err)
	}
}
