package homelink

import (
	"context"
	"errors"
	"testing"

	"github.com/cloakroom/cloakroom/internal/integrity"
	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

type fixedHome struct{ lookaside.Home }

func (fixedHome) Barrier(context.Context) (plan.Barrier, error) {
	return plan.Barrier{Database: "shop"}, nil
}

func TestAReplyCannotBeReplayed(t *testing.T) {
	key := seal.NewKey()
	handle := Handler(t.Context(), key, fixedHome{})
	var first []byte
	client := NewClient(key, func(_ context.Context, request []byte) ([]byte, error) {
		if Handler(t.Context(), seal.NewKey(), fixedHome{})(request) != nil {
			t.Error("a home with another key answered")
		}
		if first == nil {
			first = handle(request)
		}
		return first, nil
	})
	if barrier, err := client.Barrier(t.Context()); err != nil || barrier.Database != "shop" {
		t.Fatal(barrier, err)
	}
	if _, err := client.Barrier(t.Context()); !errors.Is(err, integrity.ErrTampered) {
		t.Errorf("the replay gave %v", err)
	}
}
