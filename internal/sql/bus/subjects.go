package bus

import (
	"errors"
	"regexp"
	"strings"

	"github.com/nats-io/nats.go"
)

// DefaultName is that of an application or an edge that was given none.
const DefaultName = "default"

// prefix carries the version of the messages' formats.
const prefix = "cloakroom.sql.1."

// The last tokens of an edge's subjects.
const (
	lookupVerb  = "lookup"
	fillVerb    = "fill"
	awaitVerb   = "await"
	suspendVerb = "suspend"
)

var validName = regexp.MustCompile(`^[a-z0-9][a-z0-9_-]{0,31}$`)

// ParseName accepts only what is one plain token of a subject.
func ParseName(text string) (string, error) {
	if !validName.MatchString(text) {
		return "", errors.New("a name has 1 to 32 lower-case letters, digits, - and _, and begins with a letter or digit")
	}
	return text, nil
}

// subjects are those of one application and one of its edges. Under the default
// names they are the subjects of roles that know of no names.
type subjects struct{ appName, edgeName string }

func (s subjects) root() string {
	if s.appName == DefaultName {
		return prefix
	}
	return prefix + "app." + s.appName + "."
}

func (s subjects) feed() string { return s.root() + "feed" }
func (s subjects) home() string { return s.root() + "home" }

func (s subjects) claim(edgeName string) string { return s.root() + "claim." + edgeName }

func (s subjects) unnamed() bool { return s == subjects{DefaultName, DefaultName} }

func (s subjects) edge(verb string) string {
	if s.unnamed() {
		return s.root() + "edge." + verb
	}
	return s.root() + "edge." + s.edgeName + "." + verb
}

func (s subjects) inbox() string {
	if s.unnamed() {
		return strings.TrimSuffix(nats.InboxPrefix, ".")
	}
	return s.root() + "reply." + s.edgeName
}

// importedInbox is what NATS makes of a reply subject that crosses accounts.
const importedInbox = "_R_."

// mayReply reports whether a request wants its answer within its application. NATS
// checks no reply subject, so the asker could otherwise have us publish in its
// stead, on another application's feed for one.
func (s subjects) mayReply(request *nats.Msg) bool {
	if strings.HasPrefix(request.Reply, s.root()+"reply.") {
		return true
	}
	return s.appName == DefaultName && (strings.HasPrefix(request.Reply, nats.InboxPrefix) || strings.HasPrefix(request.Reply, importedInbox))
}

func lastToken(subject string) string { return subject[strings.LastIndexByte(subject, '.')+1:] }
