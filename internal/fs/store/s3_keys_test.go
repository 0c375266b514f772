package store

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestS3KeysFromATypedFile(t *testing.T) {
	home := t.TempDir()
	path := filepath.Join(home, "credentials")
	for _, name := range []string{"AWS_ACCESS_KEY_ID", "AWS_ACCESS_KEY", "AWS_CONFIG_FILE"} {
		t.Setenv(name, "")
	}
	t.Setenv("HOME", home)
	t.Setenv("AWS_PROFILE", "work")
	t.Setenv("AWS_SHARED_CREDENTIALS_FILE", path)
	const clean = "[work]\naws_access_key_id = id\naws_secret_access_key = hunter2\n"
	for text, refusal := range map[string]string{
		clean: "",
		"\xff\xfe" + strings.Join(strings.Split(clean, ""), "\x00") + "\x00": "",
		strings.ReplaceAll(clean, "\n", "\r"):                                "",
		strings.ReplaceAll(clean, "aws", "AWS"):                              "",
		strings.ReplaceAll(clean, "work", "play"):                            "under [work] in " + path,
		"[work]\nhunter2\n":                                                  "neither [PROFILE] nor",
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		source, err := s3Keys()
		if err != nil {
			if refusal == "" || !strings.Contains(err.Error(), refusal) || strings.Contains(err.Error(), "hunter2") {
				t.Errorf("%q: %v", text, err)
			}
		} else if keys, _ := source.GetWithContext(nil); refusal != "" || keys.AccessKeyID != "id" || keys.SecretAccessKey != "hunter2" {
			t.Errorf("%q gave %+v", text, keys)
		}
	}
}
