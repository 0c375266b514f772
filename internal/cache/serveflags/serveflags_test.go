package serveflags

import (
	"crypto/tls"
	"io"
	"os/exec"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
	"github.com/cloakroom/cloakroom/internal/cache/certs"
	"github.com/cloakroom/cloakroom/internal/cache/protocol"
	"github.com/cloakroom/cloakroom/internal/cache/service"
)

func parse(args ...string) (service.Options, []string, error) {
	flags := pflag.NewFlagSet("serve", pflag.ContinueOnError)
	flags.SetOutput(io.Discard)
	line := Define(flags)
	if err := flags.Parse(args); err != nil {
		return service.Options{}, nil, err
	}
	return line.Options()
}

func TestEveryFlagOfMemcachedIsKnown(t *testing.T) {
	help, err := exec.Command(cachetest.Require(t, "memcached"), "-h").Output()
	if err != nil {
		t.Fatal(err)
	}
	flags := pflag.NewFlagSet("serve", pflag.ContinueOnError)
	Define(flags)
	flags.BoolP("help", "h", false, "")
	named := regexp.MustCompile(`(?m)^-(\w)\b,? +(?:--([\w-]+))?`).FindAllStringSubmatch(string(help), -1)
	for _, m := range named {
		if flags.ShorthandLookup(m[1]) == nil || m[2] != "" && flags.Lookup(m[2]) == nil {
			t.Errorf("%q is unknown", m[0])
		}
	}
	options := regexp.MustCompile(`(?m)^   - (\w+):`).FindAllStringSubmatch(string(help), -1)
	for _, m := range options {
		if _, _, err := parse("-o", m[1]); err != nil && strings.Contains(err.Error(), "no such option") {
			t.Error(err)
		}
	}
	if len(named) < 30 || len(options) < 30 {
		t.Errorf("only %d flags and %d options were found", len(named), len(options))
	}
}

func TestFlagsTakeEffect(t *testing.T) {
	t.Setenv(saslFileVariable, "pwdb")
	for line, change := range map[string]func(*service.Options){
		"-U;0;-W": func(*service.Options) {},
		"-m 8192;-I 2m;-c 16384;-u memcache;-vv": func(o *service.Options) {
			o.Store.ArenaSize, o.Store.MaxItemSize, o.MaxConns, o.User, o.Verbosity = 8192<<20, 2<<20, 16384, "memcache", 2
		},
		"-l 127.0.0.1;-l;::1, localhost:7;--listen=127.0.0.1": func(o *service.Options) {
			o.Listen = []service.Address{{HostPort: "127.0.0.1"}, {HostPort: "::1"}, {HostPort: "localhost:7"}}
		},
		"-p;0;-s;sock;-l;::1": func(o *service.Options) { o.Listen, o.Port, o.Socket = nil, 0, "sock" },
		"-p;-1;--http;9150":   func(o *service.Options) { o.Port, o.HTTP = 0, "127.0.0.1:9150" },
		"-MFXA;-Bbinary": func(o *service.Options) {
			o.Store.NoEviction, o.DisableFlush, o.DisableScan, o.EnableShutdown, o.Binding = true, true, true, true, protocol.Binary
		},
		"--local;l;--local-user;root,54321;--local-user=7": func(o *service.Options) { o.Local, o.LocalUsers = "l", []int{0, 54321, 7} },
		"-S":                 func(o *service.Options) { o.UsersFile = "pwdb" },
		"-S;-Y;users":        func(o *service.Options) { o.UsersFile = "users" },
		"-o idle_timeout=60": func(o *service.Options) { o.IdleTimeout = time.Minute },
		"-Z;-l;notls:[::1]:7;-o;ssl_chain_cert=c,ssl_key=k;-o;ssl_ca_cert=a,ssl_verify_mode=3,ssl_min_version=TLSv1.3": func(o *service.Options) {
			o.Listen = []service.Address{{HostPort: "[::1]:7", NoTLS: true}}
			o.TLS = &certs.Policy{Files: certs.Files{Chain: "c", Key: "k", CA: "a"}, ClientAuth: tls.RequireAndVerifyClientCert, MinVersion: tls.VersionTLS13}
		},
	} {
		want, _, _ := parse()
		change(&want)
		if got, ignored, err := parse(strings.Split(line, ";")...); err != nil || ignored != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: ignored %q, error %v\n got %+v\nwant %+v", line, ignored, err, got, want)
		}
	}
}

func TestTuningIsIgnored(t *testing.T) {
	want, _, _ := parse()
	got, ignored, err := parse("-f", "1.1", "-L", "--extended=modern,track_sizes", "-o", "hashpower=20,read_buf_mem_limit=0")
	if list := strings.Join(ignored, " "); err != nil || !reflect.DeepEqual(got, want) ||
		list != "-f -L -o modern -o track_sizes -o hashpower -o read_buf_mem_limit" {
		t.Errorf("ignored %q, error %v, options %+v", list, err, got)
	}
}

func TestRefusals(t *testing.T) {
	t.Setenv(saslFileVariable, "")
	const withTLS = "-Z -o ssl_chain_cert=c "
	for line, want := range map[string]string{
		"-U 11211":                       "no UDP",
		"-C":                             "CAS is always on",
		"--lock-memory":                  "swap",
		"-e file":                        "--arena FILE --state DIR",
		"-o ext_path=f:1G":               "--arena",
		"-o read_buf_mem_limit=5":        "-c and -I",
		"-o modrn":                       "no such option",
		"-o idle_timeout=soon":           "seconds",
		"-p 0 -l 127.0.0.1:7":            "nothing to listen on",
		"-l :7":                          "names no host",
		"-l notls:127.0.0.1":             "needs -Z",
		"-l proto[ascii]:127.0.0.1":      "protocol of its own",
		"-S":                             "from -Y",
		"--auth-file=":                   "must not be empty",
		"--local-user 7":                 "needs --local",
		"--local l --local-user -1":      "unknown user",
		"--state dir":                    "arena",
		"-Z":                             "ssl_chain_cert",
		"-o ssl_chain_cert=c":            "needs -Z",
		withTLS + "-s sock":              "only TCP",
		withTLS + "-o ssl_ca_cert":       "takes a value",
		withTLS + "-o ssl_verify_mode=2": "needs -o ssl_ca_cert",
		withTLS + "-o ssl_verify_mode=4": "require one",
		withTLS + "-o ssl_min_version=1": "older versions",
		withTLS + "-o ssl_ciphers=HIGH":  "cipher lists",
		withTLS + "-o ssl_keyformat=DER": "PEM",
	} {
		if _, _, err := parse(strings.Fields(line)...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", line, err, want)
		}
	}
}
