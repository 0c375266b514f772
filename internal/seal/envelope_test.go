package seal

import (
	"bytes"
	"slices"
	"testing"
)

func TestEnvelopesOpenOnlyAsSealed(t *testing.T) {
	key, message, place := NewKey(), []byte("a message"), []byte("here")
	sender, receiver := NewEnvelopes(key), NewEnvelopes(key)
	box := sender.Seal(message, place)
	if got, ok := receiver.Open(nil, box, place); !ok || !bytes.Equal(got, message) || bytes.Contains(box, message) {
		t.Fatalf("got %q, %v", got, ok)
	}
	refuse := func(what string, e *Envelopes, box, place []byte) {
		if _, ok := e.Open(nil, box, place); ok {
			t.Errorf("opened %s", what)
		}
	}
	refuse("in another place", receiver, box, []byte("there"))
	refuse("under another key", NewEnvelopes(NewKey()), box, place)
	for i := range box {
		damaged := slices.Clone(box)
		damaged[i] ^= 1
		refuse("a changed box", receiver, damaged, place)
		refuse("a cut box", receiver, box[:i], place)
	}
}

func TestEnvelopesChangeRuns(t *testing.T) {
	key := NewKey()
	e := NewEnvelopes(key)
	first := Run(e.Seal(nil, nil))
	if Run(NewEnvelopes(key).Seal(nil, nil)) == first {
		t.Error("two processes share a run")
	}
	e.sealing.Load().sealed.Store(messagesPerRun - 1)
	if e.Seal(nil, nil); Run(e.Seal(nil, nil)) == first {
		t.Error("a run outlasted its limit")
	}
}

func TestKeyFileKeepsTheKeyOrFails(t *testing.T) {
	key := NewKey()
	var file bytes.Buffer
	if err := WriteKeyFile(&file, key); err != nil {
		t.Fatal(err)
	}
	read, err := ReadKeyFile(bytes.NewReader(file.Bytes()))
	if err != nil || NewDigester(read).Sum(nil) != NewDigester(key).Sum(nil) || NewDigester(NewKey()).Sum(nil) == NewDigester(key).Sum(nil) {
		t.Fatalf("the digest does not follow the key: %v", err)
	}
	for i := range file.Len() {
		damaged := slices.Clone(file.Bytes())
		damaged[i] ^= 1
		for _, data := range [][]byte{damaged, file.Bytes()[:i]} {
			if _, err := ReadKeyFile(bytes.NewReader(data)); err == nil {
				t.Fatalf("damage at byte %d went unnoticed", i)
			}
		}
	}
}
