package endtoend

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/fs/fstest"
)

func TestRealPrograms(t *testing.T) {
	fstest.Need(t, "tar", "rsync", "git", "sqlite3", "fio")
	const prelude = `src=$(go env GOROOT)/src/net; export GIT_CONFIG_GLOBAL=/dev/null
		job='--name=job --filename=fio --size=8m --bsrange=1k-128k --rw=randwrite --verify=crc32c --verify_state_save=0';`
	write := prelude + `
		mkdir tar; tar -C "$src/" -c . | tar -C tar -x
		rsync -aHX "$src/" rsync
		cp -r "$src/http" git; (cd git; git init -q; git add .; git -c user.name=a -c user.email=a@b commit -qm all; git gc -q)
		for mode in delete wal; do
			{ echo "pragma journal_mode=$mode; create table t(v);"; for i in {1..10}; do
				echo "insert into t select randomblob(500) from generate_series(1,200);"; done; } | sqlite3 $mode.db
		done
		fio $job`
	verify := prelude + `
		diff -r "$src/" tar
		[[ -z $(rsync -aHX --checksum --itemize-changes "$src/" rsync) ]]
		(cd git; git fsck --strict; [[ -z $(git status --porcelain) ]])
		for mode in delete wal; do [[ $(sqlite3 $mode.db 'pragma integrity_check; select count(*) from t') == $'ok\n2000' ]]; done
		fio $job --verify_only`
	// The kind of store and the mode of the mount do not affect each other, so two runs cover all four.
	for name, open := range map[string]func(*testing.T) *site{
		"folder":      newSite,
		"s3 and sftp": func(t *testing.T) *site { s, _ := newS3Site(t); return s.withSFTP() },
	} {
		t.Run(name, func(t *testing.T) {
			s := open(t)
			m := s.mount()
			s.shell(write)
			s.finish(m)
			s.run(0, "gc")
			m = s.mount()
			s.shell(verify)
			s.finish(m)
		})
	}
}

func TestStoreHoldsNoPlaintext(t *testing.T) {
	s := newSite(t)
	m := s.mount()
	s.shell(`mkdir secret-dir; yes secret-text | head -c 1000000 >secret-dir/secret-name || true
		ln -s secret-target link; head -c 100000 /dev/zero >zeros`)
	s.finish(m)
	objects := 0
	must(t, filepath.WalkDir(s.store, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		objects++
		content, err := os.ReadFile(path)
		if strings.Contains(path, "secret") || bytes.Contains(content, []byte("secret-")) ||
			bytes.Contains(content, make([]byte, 12)) || bytes.Contains(content, []byte("version")) || len(content)%4096 != 0 {
			t.Errorf("%s gives something away", path)
		}
		return err
	}))
	if objects < 4 {
		t.Errorf("only %d objects", objects)
	}
}

// testdata/format1 must never be made anew: it stands for the volumes that people have.
func TestFormat1StillOpens(t *testing.T) {
	fstest.Need(t, "getfattr")
	s := blankSite(t)
	must(t, os.CopyFS(s.store, os.DirFS("testdata/format1/store")))
	must(t, os.CopyFS(s.state, os.DirFS("testdata/format1/state")))
	record, err := os.ReadFile(s.state + "/volume.state")
	must(t, err)
	must(t, os.WriteFile(s.state+"/volume.state", bytes.Replace(record, []byte("/STORE"), []byte(s.store), 1), 0o600))
	expectText(t, s.run(0, "status"), "journal")
	m := s.mount()
	got := s.shell(`cat dir/hello hard journaled; readlink link; stat -c '%i %a %u:%g %h %.9Y' hard; stat -c '%F %t,%T' device
		stat -c %s sparse; tail -c 4 sparse; ls many | wc -l; seq 20000 | cmp - numbers; getfattr --only-values -n user.note hard`)
	want := "hello\nhello\njournaled\ndir/hello\n3 640 12:34 2 1000000000.123456789\ncharacter special file 1,3\n1073741828\nend\n300\nkept"
	if got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
	s.finish(m)
}
