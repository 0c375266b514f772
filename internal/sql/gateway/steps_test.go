package gateway

import (
	"testing"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

// The three rules back each other up, so against a real server none shows alone.

func mirrorAwaiting(t *testing.T, requests string) *mirror {
	m := &mirror{cache: lookaside.New(seal.NewKey(), nil, nil, lookaside.Options{}), statements: map[string]*prepared{}, portals: map[string]*prepared{}}
	for _, request := range []byte(requests) {
		if err := m.push(step{message: request}); err != nil {
			t.Fatal(err)
		}
	}
	return m
}

func TestAReplyThatMayAnswerAnotherRequestLosesTheSession(t *testing.T) {
	for _, test := range []struct {
		name, requests, replies string
		lost                    bool
	}{
		{"a batch", "PBES", "12DCZ", false},
		{"a batch that fails, with a query among the skipped", "PBQS", "EZ", false},
		{"a query that succeeds within a batch", "PQ", "1TDCZ", false},
		{"a query that fails behind a Close", "CQ", "3EZ", false},
		{"a COPY, with the Sync that the server ignores", "PBESdcS", "12GCZ", false},
		{"COPY data after its COPY has failed", "QdcQ", "GEZCZ", false},
		{"a row for nothing", "", "D", true},
		{"an error for nothing", "P", "1E", true},
		{"a row for a Parse", "PBES", "D", true},
		{"the end of a batch before its replies", "PBES", "1Z", true},
		{"a row while the server should be skipping", "PBES", "ED", true},
		{"the end of the skipping without a Sync", "PQ", "EZ", true},
		{"a timeout for a query within a batch", "PQS", "1E", true},
		{"COPY data within a batch", "PdS", "1", true},
	} {
		m := mirrorAwaiting(t, test.requests)
		var unfenced lookaside.Risk
		for _, reply := range []byte(test.replies) {
			body := "I"
			if reply == wire.ErrorResponse {
				body = "SERROR\x00C57014\x00\x00"
			}
			if _, _, err := m.observe(wire.Append(nil, reply, body), &unfenced); err != nil {
				t.Fatalf("%s: %v", test.name, err)
			}
		}
		if _, quiet := m.quiet(); m.lost != test.lost || quiet == test.lost {
			t.Errorf("%s: lost is %v and quiet %v, want %v and %v", test.name, m.lost, quiet, test.lost, !test.lost)
		}
	}
}

func TestASessionThatIsLostDuringAProbeEnds(t *testing.T) {
	m := mirrorAwaiting(t, "")
	if err := m.push(step{message: wire.Parse, hidden: true}); err != nil {
		t.Fatal(err)
	}
	var unfenced lookaside.Risk
	if visible, _, err := m.observe(wire.Append(nil, wire.DataRow), &unfenced); visible || err == nil {
		t.Errorf("a stray row is visible: %v, with the error %v; want it hidden, and an error", visible, err)
	}
}

func TestOnlyARowWithTheNonceAnswersAProbe(t *testing.T) {
	response := wire.Append(nil, wire.DataRow, "\x00\x01", "\x00\x00\x00\x05", "guess")
	for nonce, want := range map[string]bool{"guess": true, "fresh": false} {
		answer, genuine := answerIn(response, nonce)
		if genuine != want || (len(answer) == 1) != want {
			t.Errorf("with the nonce %q: %d rows, genuine: %v; want genuine: %v", nonce, len(answer), genuine, want)
		}
	}
}
