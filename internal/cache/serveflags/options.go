package serveflags

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"slices"
	"strconv"
	"strings"

	"github.com/cloakroom/cloakroom/internal/cache/protocol"
	"github.com/cloakroom/cloakroom/internal/cache/service"
	"github.com/cloakroom/cloakroom/internal/cache/users"
)

// saslFileVariable is where memcached looks for a file of user:password lines.
const saslFileVariable = "MEMCACHED_SASL_PWDB"

var bindings = map[string]protocol.Binding{"auto": protocol.Auto, "ascii": protocol.Text, "binary": protocol.Binary}

// Options returns the settings, and the flags that have no effect. An error is wrong usage.
func (l *Line) Options() (o service.Options, ignored []string, err error) {
	o = l.options
	o.Binding, o.Store.Ordered, o.ExitOnTamper = bindings[l.protocol], l.index == "tree", l.onTamper == "exit"
	if ignored, err = l.checkLacking(); err != nil {
		return o, nil, err
	}
	e, err := parseExtended(l.extended)
	if err != nil {
		return o, nil, err
	}
	o.IdleTimeout = e.idleTimeout
	if o.Attest {
		o.TLS, err = l.attestedPolicy(e)
	} else {
		o.TLS, err = e.policy(l.tls)
	}
	if err != nil {
		return o, nil, err
	}
	if l.sasl && o.UsersFile == "" && os.Getenv(saslFileVariable) == "" && os.Getenv(users.Variable) != "" {
		o.UsersFile = users.FromVariable
	}
	if l.sasl && o.UsersFile == "" {
		if o.UsersFile = os.Getenv(saslFileVariable); o.UsersFile == "" {
			return o, nil, errors.New("-S needs a file of user:password lines, from -Y or $" + saslFileVariable +
				", or the lines themselves in $" + users.Variable + "; a sasldb cannot be read")
		}
	}
	if o.LocalUsers, err = l.localUserIDs(); err != nil {
		return o, nil, err
	}
	if o.Listen, err = l.addresses(); err != nil {
		return o, nil, err
	}
	if len(o.Listen) > 0 {
		o.Port = max(l.port, 0)
	}
	return o, append(ignored, e.ignored...), o.Store.Check()
}

// localUserIDs takes a number as it is, since a container's user may have no name here.
func (l *Line) localUserIDs() (ids []int, err error) {
	for _, name := range l.localUsers {
		id, err := strconv.ParseUint(name, 10, 32)
		if err != nil {
			account, err := user.Lookup(name)
			if err != nil {
				return nil, fmt.Errorf("--local-user: %w", err)
			}
			if id, err = strconv.ParseUint(account.Uid, 10, 32); err != nil {
				return nil, fmt.Errorf("--local-user %s: %w", name, err)
			}
		}
		ids = append(ids, int(id))
	}
	return ids, require(ids == nil || l.options.Local != "", "--local-user needs --local")
}

// addresses follows memcached, where -s and -p 0 each turn all of TCP off.
func (l *Line) addresses() (addresses []service.Address, err error) {
	switch {
	case l.options.Socket != "":
		return nil, require(!l.tls, "-Z covers only TCP, which -s turns off")
	case l.port == portOff:
		return nil, errors.New("-p 0 turns TCP off, so there is nothing to listen on; add -s FILE, or use -p -1 for a free port")
	case len(l.listen) == 0:
		return []service.Address{{HostPort: "127.0.0.1"}}, nil
	}
	for _, text := range l.listen {
		var address service.Address
		address.HostPort, address.NoTLS = strings.CutPrefix(text, "notls:")
		switch {
		case address.NoTLS && !l.tls:
			return nil, fmt.Errorf("-l %s needs -Z", text)
		case address.HostPort == "" || address.HostPort[0] == ':' && !strings.HasPrefix(address.HostPort, "::"):
			return nil, fmt.Errorf("-l %s names no host; 0.0.0.0 is every IPv4 address", text)
		case strings.LastIndex(address.HostPort, "[") > 0:
			return nil, fmt.Errorf("-l %s is refused: a listener cannot have a tag or a protocol of its own", text)
		case !slices.Contains(addresses, address):
			addresses = append(addresses, address)
		}
	}
	return addresses, nil
}
